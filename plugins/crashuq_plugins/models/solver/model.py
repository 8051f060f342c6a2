"""The model that runs a solver."""

from __future__ import annotations

import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import attrs

import crashuq
from crashuq import Campaign, InputError, RawRuns, Run, option, under_key
from crashuq.campaign import Executor, RunStore, Solver
from crashuq_plugins.models.solver.deck import FURTHER, StudyDeck
from crashuq_plugins.models.solver.files import Layout
from crashuq_plugins.models.solver.identity import STEPS, Commands, Identity

Words = tuple[str, ...]

_SHELL_SIGNS = {"<", ">", ">>", "2>", "2>&1", "|", "&", "&&"}

# A study's stages share one reading of the deck. Campaigns cannot be hashed, so their ids are the keys.
_stores: dict[tuple[int, int], tuple[SolverModel, StudyDeck, RunStore]] = {}


@attrs.frozen
class SolverModel(crashuq.Simulator):
    """Writes a deck for each run into a folder of its own, and has a solver run it.

    A run is identified by its inputs, the deck's files and the commands, but not by comments, line ends or the number
    of cores. Finished runs are kept for good and used again, whenever and however the study was stopped. Readers under
    [outputs] take the results from the folders.
    """

    solver: Solver = option("The solver: a name, or a table with its options.", "command")
    templates: tuple[Path, ...] = option(
        "Files that take values, as {{name}} or, in ten columns, {{name:10}}. The first is the main deck.", ()
    )
    command: Words | tuple[Words, ...] = option(
        "The program and its arguments, or several such lists, run in the run's folder in place of the solver's own.",
        (),
    )
    before: Words | tuple[Words, ...] = option("A command, or several, to run first: meshing or morphing.", ())
    after: Words | tuple[Words, ...] = option(
        "A command, or several, to run when the solver has exited with 0. A change repeats only this step.", ()
    )
    files: tuple[Path, ...] = option(
        "Further files and folders that a run needs. Includes, and scripts that a command names, are found.", ()
    )
    executor: Executor = option("Where runs execute: a name, or a table with its options.", "local")
    repeats: int = option("Runs at the nominal values, for the analysis `noise`.", 0, at_least=0, at_most=1000)
    unused: tuple[str, ...] = option("Parameters that no deck uses, on purpose: those for formulas only.", ())
    max_first_failures: int = option(
        "Stop if this many first runs all fail and none is good yet; 0 never stops.", 5, at_least=0
    )
    max_copy_mb: float = option("A larger file is stored once, and linked into each run's folder.", 0.25, at_least=0)
    root: Path = option("The folder of the programs and scripts that commands name; by default the study file's.", ".")
    comments: tuple[str, ...] | None = option(
        "What starts a comment line in the deck, whose edits need no new runs; by default what the solver or the "
        "file's ending says. With [], every line counts.",
        None,
    )
    max_failures_in_a_row: int = option(
        "Stop if this many runs fail one after the other, as in a licence outage; 0 never stops.", 10, at_least=0
    )

    def validate(self) -> None:
        for key in STEPS:
            for words in _listed(getattr(self, key)):
                with under_key(key):
                    if not words or not words[0].strip() or any("\0" in word for word in words):
                        raise InputError('expected a program and its arguments, such as ["./solve", "deck.inp"].')
        if any(not mark.strip() for mark in self.comments or ()):
            with under_key("comments"):
                raise InputError("an empty text would make every line a comment. Remove it.")
        if self.repeats == 1:
            with under_key("repeats"):
                raise InputError("one run shows no noise. Give 2 or more.")

    @property
    def has_folders(self) -> bool:
        return True

    def identity(self) -> str:
        with _reading():
            identity = Identity(*self._layout(), self.solver, self.templates, self.comments, {})
        return crashuq.fingerprint(sorted((identity.essence | identity.after_parts).items()))

    def check(self, campaign: Campaign) -> None:
        with under_key("unused"):
            for name in self.unused:
                campaign.parameters.index(name)
        deck = self._deck(campaign)
        if campaign.parameters:
            deck.check(campaign.parameters, self.unused)
        for name in dict.fromkeys(deck.layout.passed_over):
            crashuq.warn(
                f"A command names '{name}', and runs do not get the file of that name in {self.root}. If it is an "
                "input, list it under `files`."
            )
        if deck.layout.missing_side_files and not (self.before or self.command):
            crashuq.warn(
                f"The deck refers to {crashuq.list_names(map(str, deck.layout.missing_side_files))}, and "
                f"{deck.layout.home} has no such file. Put it there, or the solver will stop."
            )
        given = (word for key in STEPS for words in _listed(getattr(self, key)) for word in words)
        if sign := next((word for word in given if word in _SHELL_SIGNS), None):
            crashuq.warn(
                f"No shell reads a command, so its program gets '{sign}' as an argument. What it prints goes to "
                "stdout.txt; for pipes and redirections, write a script."
            )
        with under_key("executor"):
            self.executor.check(list(dict.fromkeys(deck.layout.installed)))

    def status(self, campaign: Campaign, runs: Sequence[Run]) -> Sequence[Run]:
        return self._new_store(campaign, self._deck(campaign)).status([*runs, *self._repeats(campaign)])

    def expected_seconds(self, campaign: Campaign, runs: int) -> float | None:
        return self._new_store(campaign, self._deck(campaign)).expected_seconds(runs)

    def run(self, campaign: Campaign, runs: Sequence[Run]) -> RawRuns:
        key = (id(self), id(campaign))
        if key not in _stores:
            deck = self._deck(campaign)
            _stores[key] = self, deck, self._new_store(campaign, deck)
            weakref.finalize(campaign, _stores.pop, key, None)
        _, deck, store = _stores[key]
        made = store.run(
            [*runs, *self._repeats(campaign)],
            first_failures=self.max_first_failures,
            failures_in_a_row=self.max_failures_in_a_row,
        )
        deck.warn_of_old_results(made)
        return RawRuns(made)

    def _new_store(self, campaign: Campaign, deck: StudyDeck) -> RunStore:
        # With a copy, the store does not keep the campaign alive.
        return RunStore(attrs.evolve(campaign), deck, self.solver, self.executor)

    def _repeats(self, campaign: Campaign) -> list[Run]:
        if not self.repeats:
            return []
        columns = campaign.parameters.decode(campaign.parameters.nominal[None])
        inputs = {name: values.tolist()[0] for name, values in columns.items()}
        return [Run(f"repeat-{count + 1}", inputs, design="repeat", covers="chosen") for count in range(self.repeats)]

    def _deck(self, campaign: Campaign) -> StudyDeck:
        with _reading():
            layout, commands = self._layout()
            names = campaign.parameters.names
            max_copy_bytes = self.max_copy_mb * 2**20
            return StudyDeck(
                layout, commands, self.solver, self.templates, names, self.unused, max_copy_bytes, self.comments
            )

    def _layout(self) -> tuple[Layout, Commands]:
        """The deck's files, and its commands as they read in a run's folder."""
        layout = Layout.of(self.root, self.templates, self.files, self.solver, complete=not self.before)
        given = {"before": _listed(self.before), "command": self._solver_commands(), "after": _listed(self.after)}
        commands: dict[str, list[list[str]]] = {key: [] for key in given}
        for key, listed in given.items():
            for words in listed:
                may_be_written = key == "command" and bool(self.before)
                is_installed = key == "command" and not self.command
                with under_key(key):
                    commands[key].append(layout.adopt(words, may_be_written=may_be_written, is_installed=is_installed))
        commands[FURTHER] = []
        if self.templates:
            with under_key("templates"):
                further = self._further_commands()
                commands[FURTHER] = [
                    layout.adopt(w, may_be_written=bool(self.before), is_installed=True) for w in further
                ]
                layout.add_side_files(self.solver.side_files(self.templates[0]), self.templates[0])
        return layout, commands

    def _further_commands(self) -> list[Sequence[str]]:
        """The solver's further jobs, unless the study starts the solver or those jobs itself."""
        if self.command:
            return []
        first_words = {word for words in self._solver_commands() for word in words}
        after_words = {word for words in _listed(self.after) for word in words}
        further = self.solver.further_commands(self.templates[0])
        return [words for words in further if not (set(words) - first_words) & after_words]

    def _solver_commands(self) -> Sequence[Sequence[str]]:
        if self.command:
            commands: Sequence[Sequence[str]] = _listed(self.command)
        else:
            with under_key("templates"):
                commands = self.solver.commands(self.templates[0].name if self.templates else "")
        if not commands:
            raise InputError('the key \'command\' is missing, such as command = ["./solve", "deck.inp"].')
        if not self.templates and not self.command:
            raise InputError("the key 'templates' is missing. It names the main deck first.")
        return commands


def _listed(commands: Words | tuple[Words, ...]) -> tuple[Words, ...]:
    """One command or several, as several."""
    return (commands,) if commands and isinstance(commands[0], str) else commands  # type: ignore[return-value]


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}. Check the path.") from error
