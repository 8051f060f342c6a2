"""Metamodels: cheap stand-ins for a simulation, trained on its runs."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from crashuq._base.errors import InputError, under_key
from crashuq._data.levels import Array
from crashuq._data.parameter import Parameter
from crashuq._data.parameters import Parameters
from crashuq._interfaces.method import Method
from crashuq._interfaces.output_scale import OutputScale
from crashuq._interfaces.predictor import (
    Predictor,
    TrainingData,
    as_points,
    as_results,
    check_finite,
    check_text_columns,
)
from crashuq._interfaces.result import Finding
from crashuq._interfaces.surrogate import Surrogate
from crashuq._plugin_system import registry
from crashuq._plugin_system.options import RangeEnd, describe_value, option, option_fields
from crashuq._plugin_system.storage import stored_fields
from crashuq._workers.tasks import parallel_map

MIN_RUNS = 3


@attrs.frozen
class Metamodel(Method):
    """A way to train a `Predictor`. Checks, validation, intervals and storage come from `fit`.

    A subclass defines `train`, and its fields are its options.
    """

    kind = "metamodel"
    _default_method = "mop"
    needs_whole_series: ClassVar[bool] = False
    """Whether it is a method for whole curves or fields, so that a search must not hand it one mode at a time."""

    folds: int = option("Folds of the cross-validation; as many as runs leaves one out at a time.", 5, at_least=2)
    output_range: tuple[RangeEnd, RangeEnd] | None = option(
        "The output cannot leave this range, such as [0, inf]; nor do its predictions and their intervals.", None
    )
    log_output: bool = option("Model the logarithm of the output, as suits one that scatters by factors.", False)

    def __attrs_post_init__(self) -> None:
        Method.__attrs_post_init__(self)
        if self.output_range is not None and not self.output_range[0] < self.output_range[1]:
            with under_key("output_range"):
                raise InputError(f"the range {list(self.output_range)} is empty. Write [lower, upper].")
        for name, value in stored_fields(self).items():
            items = value if isinstance(value, tuple) else [value]
            for inner in items:
                if isinstance(inner, Metamodel) and inner._scale() != OutputScale():
                    with under_key(name):
                        raise InputError("output_range and log_output belong to the outermost metamodel. Move them.")

    def _scale(self) -> OutputScale:
        return OutputScale(self.log_output, *(self.output_range or ()))

    @abstractmethod
    def train(self, data: TrainingData) -> Predictor:
        """Train on all of `data`, and leave it unchanged. Raise `InputError` if the data do not suffice."""

    def train_folds(self, data: TrainingData, fold_of_run: Array) -> Sequence[Predictor]:
        """For each fold, a predictor that nothing in that fold has influenced. `fold_of_run` counts them from 0."""
        return parallel_map(lambda fold: self.train(data.take(fold_of_run != fold)), range(fold_of_run.max() + 1))

    @property
    def label(self) -> str:
        """Its name and the options that differ from their defaults, such as "pce (degree = 1)"."""
        return _label(self)

    def diagnose(self, surrogate: Surrogate, y: Array, run_names: Sequence[str], seed: int) -> Finding | None:
        """Why a metamodel of a key result predicts worse than it might, if this method can tell.

        Args:
            surrogate: What `fit` has returned.
            y: The values that it was fitted to.
            run_names: The name of each run.
            seed: That of the fit.

        Returns:
            The cause in a word as its topic, and sentences of advice. A study adds them to its warnings.
        """
        return None

    def inputs(self) -> Sequence[str]:
        """In a study: the outputs and parameters that it is trained on. Empty for all the parameters."""
        return ()

    def as_estimator(self, *, parameters: Parameters | None = None, seed: int = 0) -> Any:
        """This method as a scikit-learn regressor, whose parameters are its options. The arguments go to `fit`."""
        return registry.method_class("metamodel", "sklearn").estimator_of(self, parameters, seed)

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        parameters: Parameters | None = None,
        time: ArrayLike | None = None,
        seed: int = 0,
        groups: ArrayLike | None = None,
    ) -> Surrogate:
        """Fit this method to runs.

        Args:
            X: The points, of shape (runs, inputs); or a DataFrame, whose columns go by name and may hold text.
            y: The values, of shape (runs,) for a number, (runs, steps) for a curve, or (runs, ..., steps) for a field.
                In a field, NaN marks an eroded node: the method is trained on its last value, and judged on the others.
            parameters: What the columns of `X` are; by default uniform over their observed ranges.
            time: The times along the last axis of `y`.
            seed: That of the folds and of the method's random choices.
            groups: Runs with one number here are nearly repeats, so the cross-validation holds them out together.

        Returns:
            The fitted metamodel, with its predictions, intervals and CoP.

        Raises:
            InputError: The shapes do not fit, a value is not finite, or the runs do not suffice for the method.

        >>> X = np.linspace(0, 1, 12)[:, None]
        >>> surrogate = crashuq.create("metamodel", "polynomial").fit(X, X[:, 0] ** 2)
        >>> surrogate.predict([[0.5]]).round(6).tolist()
        [0.25]
        """
        if parameters is None and hasattr(X, "columns"):
            parameters = _parameters_of_table(X)
        inputs = np.array(as_points(X, parameters))
        targets = as_results(y)
        if inputs.ndim != 2 or not inputs.shape[1] or targets.shape[:1] != inputs.shape[:1]:
            raise InputError(f"expected X (runs, inputs) and y (runs, ...), got {inputs.shape} and {targets.shape}.")
        if len(inputs) < MIN_RUNS:
            raise InputError(f"a metamodel needs at least {MIN_RUNS} good runs, and has {len(inputs)}. Add runs.")
        if 0 in targets.shape:
            raise InputError(f"y of shape {targets.shape} holds no values.")
        check_finite("X", inputs)
        if targets.ndim < 3:  # only a field may have gaps
            check_finite("y", targets)
        parameters = Parameters.from_points(inputs) if parameters is None else parameters
        if len(parameters) != inputs.shape[1]:
            raise InputError(f"X has {inputs.shape[1]} columns for {len(parameters)} parameters.")
        check_text_columns(inputs, parameters)
        if time is not None and np.shape(time) != targets.shape[1:][-1:]:
            raise InputError(f"time has the shape {np.shape(time)}, and y has {targets.shape}.")
        # A copy keeps the fit apart from later changes to y; a large field is only referred to.
        targets = targets.copy() if targets.nbytes < 2**26 else targets
        data = TrainingData(inputs, targets, parameters, None if time is None else np.array(time, float), seed)
        if groups is not None:
            if np.shape(groups) != (len(inputs),):
                raise InputError(f"groups has the shape {np.shape(groups)}, and there are {len(inputs)} runs.")
            data = attrs.evolve(data, groups=np.asarray(groups))
        return Surrogate.trained(self, data)


def _label(method: Method) -> str:
    changed = []
    for field, _ in option_fields(type(method)):
        value = getattr(method, field.name)
        shown = _shown(value)
        if field.name != "folds" and shown != _shown(field.default):
            changed.append(f"{field.alias} = {shown}")
    return f"{method.method_name} ({', '.join(changed)})" if changed else method.method_name


def _shown(value: Any) -> str:
    """An option's value or default in a label."""
    if isinstance(value, attrs.Factory):  # type: ignore[arg-type]
        return _shown(value.factory())
    if isinstance(value, Method):
        return _label(value)
    if isinstance(value, tuple):
        return f"[{', '.join(map(_shown, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(describe_value(value))


def _parameters_of_table(table: Any) -> Parameters:
    """Numbers are uniform over their observed range, and text takes the values that occur."""
    parameters: dict[str, Parameter] = {}
    for name, column in table.items():
        if str(name) in parameters:
            raise InputError(f"X has two columns named '{name}'. Rename one.")
        if len(column) and all(isinstance(value, str) for value in column):
            parameters[str(name)] = Parameter(values=tuple(sorted(set(column))))
        else:
            with under_key(str(name)):
                numbers = as_points(column.to_numpy(), None)
                check_finite("X", numbers)
            points = numbers[:, None] if len(numbers) else [[0]]  # `fit` refuses an empty table with a better message
            parameters |= Parameters.from_points(points, [str(name)])
    return Parameters(parameters)
