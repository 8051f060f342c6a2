"""The solver `openradioss`."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import attrs

from crashuq import InputError, option
from crashuq.campaign import Solver, Verdict
from crashuq.toolkit.decks import follow_includes
from crashuq_plugins.solvers import jobs
from crashuq_plugins.solvers.openradioss import logs

_STARTER = "_0000.rad"
_FIRST_ENGINE = "_0001.rad"
_INCLUDE = re.compile(rb"#include[ \t]+([^\r\n]+)")


@attrs.frozen
class OpenRadiossSolver(Solver):
    """OpenRadioss: the Starter on NAME_0000.rad, then the Engine on NAME_0001.rad, NAME_0002.rad and so on.

    In a good run the Starter counts no error, and every Engine ends with "NORMAL TERMINATION" at its end time or at
    a sensor. Tested on real logs and decks, and never run against the real program.
    """

    # A letter after "#" may start an order to the Starter, as in #include.
    comments = ("# ", "#\t", "#-", "#=", "#*", "##", "#/", "$")
    field_width = 20

    starter: tuple[str, ...] = option("The Starter.", ("starter_linux64_gf",))
    engine: tuple[str, ...] = option("The Engine, with any words that go before it.", ("engine_linux64_gf",))
    cores: int | None = option("Threads, passed as -nt.", None, at_least=1)
    domains: int = option("MPI domains, passed to the Starter as -np; `engine` must start as many.", 1, at_least=1)
    intended_stops: tuple[str, ...] | None = option(jobs.INTENDED_STOPS_HELP, None)

    def validate(self) -> None:
        jobs.check_intended_stops(self.intended_stops)

    def commands(self, deck: str) -> Sequence[Sequence[str]]:
        if not deck.endswith(_STARTER):
            raise InputError(f"the first template must be the Starter's deck NAME{_STARTER}, not '{deck}'.")
        return [
            [*self.starter, "-i", deck, "-np", str(self.domains), *self._threads],
            [*self.engine, "-i", deck.removesuffix(_STARTER) + _FIRST_ENGINE, *self._threads],
        ]

    def further_commands(self, deck: Path) -> Sequence[Sequence[str]]:
        return [[*self.engine, "-i", name, *self._threads] for name in _engine_files(deck)[1:]]

    @property
    def _threads(self) -> list[str]:
        return ["-nt", str(self.cores)] if self.cores else []

    def includes(self, deck: Path) -> Sequence[Path]:
        return [*map(Path, _engine_files(deck)[:1]), *follow_includes(deck, _INCLUDE)]

    def side_files(self, deck: Path) -> Sequence[Path]:
        engines = _engine_files(deck)
        included = [path for name in engines for path in follow_includes(deck.with_name(name), _INCLUDE)]
        return [*map(Path, engines[1:]), *included]

    def verdict(self, folder: Path, deck: str | None = None) -> Verdict:
        return logs.verdict(folder, deck, self.intended_stops)

    def flags(self, folder: Path, deck: str | None = None) -> Mapping[str, str]:
        return logs.flags(folder)


def _engine_files(deck: Path) -> list[str]:
    """The first engine file, and those that follow it without a gap: each needs the restart file of the one before."""
    if not deck.name.endswith(_STARTER):
        return []
    root = deck.name.removesuffix(_STARTER)
    names = [root + _FIRST_ENGINE]
    while deck.with_name(following := f"{root}_{len(names) + 1:04}.rad").is_file():
        names.append(following)
    return names
