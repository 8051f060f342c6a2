"""Models: where results come from."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path

import attrs

from crashuq._data.levels import Array, Output, Signature
from crashuq._data.parameters import Parameters
from crashuq._data.runs import RawRuns, Run
from crashuq._interfaces.method import Method
from crashuq._plugin_system.registry import call_hook


@attrs.frozen
class Campaign:
    """What a model is told about its study.

    Attributes:
        parameters: The declared parameters.
        directory: The results folder. A model may keep its own files in `directory / "runs"`.
        seed: The study's seed, for whatever the model draws at random.
        retry_failed: Whether the user asked to make failed runs again.
    """

    parameters: Parameters
    directory: Path
    seed: int = 0
    retry_failed: bool = False

    def deck_written(self, run: Run) -> None:
        """Tell the observers that a run's folder is ready."""
        call_hook("crashuq_deck_written", run=run)

    def run_finished(self, run: Run) -> None:
        """Tell the observers that a run has ended."""
        call_hook("crashuq_run_finished", run=run)


class Model(Method):
    """Where results come from. Derive from `Importer` for runs that exist, or from `Simulator` for runs to be made."""

    __slots__ = ()
    kind = "model"

    @property
    def is_cheap(self) -> bool:
        """Whether analyses may call it directly, many thousand times."""
        return False

    @property
    def has_folders(self) -> bool:
        """Whether each run has a folder for readers."""
        return False

    def provides(self) -> Mapping[str, Signature | None] | None:
        """The outputs that it gives without a reader; `None` if only a run can tell."""
        return {}


class Importer(Model):
    """A model whose runs exist already."""

    __slots__ = ()

    @abstractmethod
    def load(self, campaign: Campaign) -> RawRuns:
        """All runs, and their parameters: `campaign.parameters`, or inferred ones if that is empty."""


class Simulator(Model):
    """A model that makes runs at the points that it is given."""

    __slots__ = ()

    def check(self, campaign: Campaign) -> None:
        """Raise `InputError` for whatever would make the runs fail. Start nothing and write nothing."""

    @abstractmethod
    def identity(self) -> str:
        """A text that changes whenever the results would: a hash of the deck, the command or the code."""

    @abstractmethod
    def status(self, campaign: Campaign, runs: Sequence[Run]) -> Sequence[Run]:
        """The state that each of these runs is in now. Start nothing and write nothing."""

    @abstractmethod
    def run(self, campaign: Campaign, runs: Sequence[Run]) -> RawRuns:
        """Make the runs that are not stored yet.

        Args:
            campaign: The study's parameters and folder.
            runs: The planned runs, with their names and inputs.

        Returns:
            All of `runs` in their order, with the inputs really used. Repeats of a point may follow at the end.
            Runs left waiting or running end the study for now.
        """

    def expected_seconds(self, campaign: Campaign, runs: int) -> float | None:
        """About how long so many new runs would take together, judged by earlier ones; `None` if it cannot tell."""
        return None

    def evaluate(self, inputs: Mapping[str, Array]) -> Mapping[str, Output]:
        """For a cheap model: its outputs by name at many points, with NaN where it fails. Nothing is stored.

        `inputs` has an array for each parameter, with a value for each point.
        """
        raise NotImplementedError(f"{type(self).__name__} is cheap, so it must define evaluate()")
