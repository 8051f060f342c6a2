"""The words of a command that only say on how many cores, or in which queue, it runs.

A word that could mean anything else, such as `-n 4` or `np=4` for an unknown program, is not among them.
"""

from __future__ import annotations

import os
import re
from collections.abc import Sequence

import attrs

SHELL = re.compile(r"(^|/)(ba|da|k|z|t?c|fi)?sh$")

_THREADS = re.compile(
    r"-{0,2}(ncpu|(n_?|num[_-])?(cpus|cores|threads)|n_?procs?)|\w+_NUM_THREADS|NUMBER_OF_CPUS|CCX_NPROC\w*",
    re.IGNORECASE,
)
_COUNT = re.compile(r"-?[0-9]{1,6}")  # LS-DYNA takes a negative ncpu
_RADIOSS_DECK = re.compile(r"_[0-9]{4}\.rad$")
_RADIOSS_OPTIONS = {"-nt": "threads", "-nthread": "threads", "-np": "processes", "-nspmd": "processes"}
_LAUNCHER = re.compile(r"mpirun|mpiexec|srun")
_LAUNCHER_OPTIONS = {
    **dict.fromkeys(("-n", "-np", "--np", "--ntasks"), "processes"),
    "--cpus-per-task": "threads",
    **dict.fromkeys(("-c", "-N", "-ppn", "--nodes", "--ntasks-per-node", "--bind-to", "--map-by"), "queue"),
    **dict.fromkeys(("-hostfile", "--hostfile", "-machinefile", "--machinefile", "-host", "--host"), "queue"),
    **dict.fromkeys(("--partition", "--account", "--time", "--mem", "--qos"), "queue"),
}


@attrs.frozen
class Cores:
    """Commands without their words for cores and queues, and the most `processes` and `threads` that these ask for."""

    commands: list[list[str]]
    processes: int | None
    threads: int | None


def split_cores(commands: Sequence[Sequence[str]]) -> Cores:
    counts: dict[str, int] = {}
    rest = [_without_cores(words, counts) for words in commands]
    return Cores(rest, counts.get("processes") or None, counts.get("threads") or None)


def _without_cores(words: Sequence[str], counts: dict[str, int]) -> list[str]:
    """The other words of a command. The numbers that are taken out go into `counts`."""
    own_options = _RADIOSS_OPTIONS if any(map(_RADIOSS_DECK.search, words)) else {}
    rest: list[str] = []
    unread = list(words)
    in_launcher = False
    while unread:
        word = unread.pop(0)
        name, equals, value = word.partition("=")
        if not equals and word.startswith("-") and unread:
            value = unread[0]
        options = _LAUNCHER_OPTIONS if in_launcher else own_options
        meaning = "threads" if _THREADS.fullmatch(name) else options.get(name)
        if meaning and (_COUNT.fullmatch(value) or (meaning == "queue" and "{{" not in value)):
            if meaning != "queue":
                counts[meaning] = max(counts.get(meaning, 0), abs(int(value)))
            if not equals:
                del unread[:1]
            continue
        if not word.startswith("-"):  # a launcher's options end at its program
            in_launcher = bool(_LAUNCHER.fullmatch(os.path.basename(word).partition(".")[0]))
        is_shell_code = len(rest) >= 2 and rest[-1] == "-c" and SHELL.search(rest[-2])
        rest.append(" ".join(_without_cores(word.split(" "), counts)) if is_shell_code else word)
    return rest
