"""What makes a deck one model: which edits need new runs, which only the step after the solver, and which nothing."""

from __future__ import annotations

import hashlib
import io
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from crashuq import InputError
from crashuq.campaign import Solver
from crashuq_plugins.models.solver.comments import MARKS_BY_SUFFIX, file_text_digest, text_digest
from crashuq_plugins.models.solver.cores import split_cores
from crashuq_plugins.models.solver.files import Layout, digest_of, is_script, with_modules

Commands = Mapping[str, Sequence[Sequence[str]]]

STEPS = ("before", "command", "after")
_BEFORE, _COMMAND, _AFTER = (f"the key {key}" for key in STEPS)
_SOLVER = "the solver"

# A larger file is not searched for the names of other files.
_SEARCHED_BYTES = 2**20
_COMMENT_LINE = re.compile(r"(^#|^\*\*|^\$ | # ).*", re.MULTILINE)


class Identity:
    """A deck's `parts`, `essence` and `after_parts`, as `crashuq.campaign.Deck` describes them.

    Args:
        layout: The deck's files.
        commands: By step, as they read in a run's folder.
        solver: It knows the comments of its decks.
        templates: The files that take values, the main deck first.
        comments: What starts a comment, if the study says so.
        read: The content of the files that were read before. They count as they were then.
    """

    def __init__(
        self,
        layout: Layout,
        commands: Commands,
        solver: Solver,
        templates: Sequence[Path],
        comments: tuple[str, ...] | None,
        read: Mapping[Path, bytes],
    ) -> None:
        self._layout = layout
        self._solver = solver
        self._templates = templates
        self._comments = comments
        self._files = layout.places | {str(path): path for path in layout.outside}
        self.parts = {
            name: hashlib.sha256(read[path]).hexdigest() if path in read else digest_of(path)
            for name, path in self._files.items()
        }
        self.parts |= {f"the key {key}": json.dumps(commands[key]) for key in STEPS if commands[key]}
        self.parts[_SOLVER] = solver.method_name
        self._text_before = _text_of_step(self.parts.get(_BEFORE, ""), self._files)
        decks = {*layout.included, *(main.name for main in templates[:1])}
        after = {_AFTER, *_only_after(self.parts, self._files)} - decks
        self.after_parts = {name: part for name, part in self.parts.items() if name in after}
        self.essence = {name: _of_key(name, part) for name, part in self.parts.items() if name not in after}
        for name, path in self._files.items():
            if name not in after:
                self.essence[name] = self._of_file(name, self.parts[name], read.get(path, path))

    def essence_of(
        self,
        parts: Mapping[str, str],
        noted: Mapping[str, str],
        folder: Path | None,
        versions: Callable[[str], Iterable[Path | bytes]],
    ) -> dict[str, str]:
        """The essence of an earlier deck.

        Args:
            parts: That deck's parts.
            noted: Its essence as it was stored, if it was.
            folder: That of one of its runs.
            versions: For a file's name, what its content may have been. Only one with the right hash is believed.
        """
        files = {name: folder / name for name in parts if folder and name not in (_BEFORE, _COMMAND, _AFTER, _SOLVER)}
        its_after = parts.keys() - noted.keys() if noted else _only_after(parts, files)
        after = {_AFTER, *self.after_parts, *(its_after - self.essence.keys())}
        essence = {}
        for name, part in parts.items():
            if name in after:
                continue
            if part == self.parts.get(name):
                essence[name] = self.essence[name]
            elif name not in self._files:
                essence[name] = _of_key(name, part)
            elif name in noted and _rule_of(noted[name]) == _rule_of(self.essence[name]):
                essence[name] = noted[name]
            else:
                proved = next((version for version in versions(name) if _digest(version) == part), None)
                essence[name] = part if proved is None else self._of_file(name, part, proved)
        return essence

    def is_version_of(self, name: str, path: Path) -> bool:
        """Whether a file differs from the deck's file `name` at most in its comments and line ends."""
        return os.path.isfile(path) and self._of_file(name, digest_of(path), path) == self.essence[name]

    def _of_file(self, name: str, part: str, content: Path | bytes) -> str:
        path = self._files[name]
        if path in self._layout.programs or is_script(path):
            if path.suffix != ".py":  # to a shell, line ends matter
                return part
            marks: tuple[str, ...] = ()
        else:
            marks = self._marks(name, path)
        if isinstance(content, Path):
            return file_text_digest(content, part, marks) or part
        return text_digest(io.BytesIO(content), marks) or part

    def _marks(self, name: str, path: Path) -> tuple[str, ...]:
        """What starts a comment in a file that is no script."""
        layout = self._layout
        is_include = (name in layout.included or path in layout.outside) and name not in layout.side_files
        is_deck = is_include or any(path.suffix == main.suffix for main in self._templates[:1])
        if self._comments is not None:
            return self._comments if is_deck or path in self._templates else ()
        if _names(self._text_before, name):  # a mesher or morpher may take its orders from comments
            return ()
        if self._solver.comments:
            return self._solver.comments if is_deck else ()
        return MARKS_BY_SUFFIX.get(path.suffix.lower(), ())


def _digest(content: Path | bytes) -> str:
    return digest_of(content) if isinstance(content, Path) else hashlib.sha256(content).hexdigest()


def _rule_of(essence: str) -> str:
    """What a file's essence has left out: the words before its hash."""
    return essence.rpartition(" ")[0]


def _of_key(name: str, part: str) -> str:
    return json.dumps(split_cores(json.loads(part)).commands) if name in (_BEFORE, _COMMAND) else part


def _only_after(parts: Mapping[str, str], files: Mapping[str, Path]) -> set[str]:
    """The scripts that the step after the solver uses, and that no other command or file of the deck names."""
    if _AFTER not in parts:
        return set()
    scripts = _scripts_used([parts[_AFTER]], files)
    commands = [parts.get(_BEFORE, ""), parts.get(_COMMAND, "")]
    others = [name for name in files if name not in scripts]
    return scripts - _scripts_used(commands, files, others)


def _text_of_step(commands: str, files: Mapping[str, Path]) -> str:
    """A step's commands and the scripts that they use."""
    if not commands:
        return ""
    return "\n".join([_words(commands), *(_text(files[name]) for name in _scripts_used([commands], files))])


def _scripts_used(commands: Sequence[str], files: Mapping[str, Path], starts: Sequence[str] = ()) -> set[str]:
    """The scripts among the `files` that `commands` or the files `starts` name or import, directly or not."""
    programs = {os.path.normpath(words[0]) for step in commands if step for words in json.loads(step)}
    unused = {name: path for name, path in files.items() if name in programs or is_script(path)}
    used = set()
    # Each is a text, and the modules that it imports.
    unread: list[tuple[str, list[Path]]] = [(_words(step), []) for step in commands if step]
    unread += [(_text(files[name]), list(_imports(files[name]))) for name in starts]
    while unread:
        text, modules = unread.pop()
        for name in [name for name, path in unused.items() if path in modules or _names(text, name)]:
            used.add(name)
            path = unused.pop(name)
            unread.append((_text(path), list(_imports(path))))
    return used


def _words(step: str) -> str:
    return "\n".join(" ".join(words) for words in json.loads(step))


def _imports(path: Path) -> Iterator[Path]:
    with suppress(InputError):
        yield from with_modules(path)[1:]


def _text(path: Path) -> str:
    with suppress(OSError):
        if path.stat().st_size <= _SEARCHED_BYTES:
            return _COMMENT_LINE.sub("", os.fsdecode(path.read_bytes()))
    return ""


def _names(text: str, name: str) -> bool:
    """Whether a text holds a file's name, or runs it as a Python module."""
    path = Path(name)
    if path.stem not in text:
        return False
    as_module = rf"|-m {re.escape(path.stem)}" if path.suffix == ".py" else ""
    return bool(re.search(rf"(?<![\w.-])({re.escape(path.name)}{as_module})(?![\w-])", text))
