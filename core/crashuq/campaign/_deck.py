"""What the run store needs to know of a deck."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from crashuq._data.parameter import Value


@attrs.frozen(kw_only=True)
class Steps:
    """The commands of one run, each an argument list.

    Attributes:
        solver: The solver's commands.
        before: Those that run first, such as meshing.
        after: Those that run when the solver has exited with 0.
        work: Where they start, relative to the run's folder.
        guarded: Files shared with other runs, each with its "sha256" and its time "modified" in ns. A change of one
            fails the run.
        processes: The MPI processes that the solver starts, if the commands say so.
        threads: The cores of each process, if the commands say so.
    """

    solver: Sequence[Sequence[str]]
    before: Sequence[Sequence[str]] = ()
    after: Sequence[Sequence[str]] = ()
    work: str = "."
    guarded: Mapping[str, Mapping[str, Any]] = attrs.field(factory=dict)
    processes: int | None = None
    threads: int | None = None


class Deck(ABC):
    """Input files and commands with places for the parameters' values."""

    main: str
    """The file name of the main deck."""
    parts: Mapping[str, str]
    """A hash or text for each file and command. Runs of decks with another `essence` are kept apart."""
    after_parts: Mapping[str, str] | None = None
    """Those of the `parts` that only the step after the solver needs. When they change, `write_after` repeats that
    step. With `None` it is never run without the solver."""
    side_files: Collection[str] = ()
    """The parts that release 0.1.0 left out of a deck. The runs that it stored without them still count."""
    further_jobs: Collection[str] = ()
    """The files of `Solver.further_commands`. A stored run in which one was never run has failed."""

    @property
    def essence(self) -> Mapping[str, str]:
        """The `parts` without all that leaves the solver's results as they are, such as comments."""
        return self.parts

    def essence_of(
        self, parts: Mapping[str, str], noted: Mapping[str, str], runs: Sequence[tuple[Path, Mapping[str, Value]]]
    ) -> Mapping[str, str]:
        """The `essence` of an earlier deck, as far as it can be proved.

        Args:
            parts: That deck's parts.
            noted: Its essence as it was stored, perhaps by other rules. Release 0.1.0 stored none.
            runs: For some of its runs, the folder of the main deck and the values that were written there.
        """
        return parts

    @abstractmethod
    def written(self, inputs: Mapping[str, Value]) -> dict[str, Value]:
        """Those of a run's `inputs` that the deck uses, rounded as it writes them. They identify the run."""

    @abstractmethod
    def write(self, folder: Path, values: Mapping[str, Value], shared: Path) -> Steps:
        """Write the files of one run.

        Args:
            folder: A new folder. It is renamed afterwards, so nothing may refer to its path.
            values: What `written` has returned.
            shared: A folder for files that all runs link to.

        Returns:
            The run's commands.
        """

    def write_after(self, folder: Path, values: Mapping[str, Value], shared: Path) -> Steps:
        """`write` for the step after the solver alone. The files in `folder` are then copied beside the main deck."""
        raise NotImplementedError(f"{type(self).__name__} has after_parts, so it must define write_after()")
