"""What `monte-carlo` gives for a key result and for a curve."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np
from scipy.special import ndtri

import crashuq
from crashuq import Array, Boundary, Chart, Finding
from crashuq_plugins.propagation.limits import Questions, as_sentence, in_words, is_met
from crashuq_plugins.shared import charts, intervals
from crashuq_plugins.shared.charts import percent, quantity

if TYPE_CHECKING:
    import pandas as pd

_BINS = 60
_TAIL = np.geomspace(1e-5, 0.01, 31)[:-1]
_CURVE_LEVELS = np.concatenate([[0], _TAIL, np.linspace(0.01, 0.99, 197), 1 - _TAIL[::-1], [1]])


@attrs.frozen(eq=False)
class Moments(crashuq.Storable):
    """Estimates from the defined points of a sample, each with its confidence interval on a last axis."""

    samples: int
    undefined: int
    confidence: float
    probabilities: tuple[float, ...]
    mean: Array
    mean_interval: Array
    std: Array
    std_interval: Array
    quantiles: Array
    quantiles_interval: Array

    @classmethod
    def of(cls, values: Array, samples: int, probabilities: tuple[float, ...], confidence: float) -> Self:
        undefined = samples - len(values)
        if len(values) < 2:
            values = np.full((2, *values.shape[1:]), np.nan)
        shifted = values - values[0]  # keeps a constant's scatter at exactly 0
        estimates = (
            values[0] + shifted.mean(axis=0),
            values[0][..., None] + intervals.mean_interval(shifted, confidence),
            shifted.std(axis=0, ddof=1),
            intervals.std_interval(shifted, confidence),
            np.quantile(values, probabilities, axis=0, method="inverted_cdf"),
            intervals.quantile_interval(values, probabilities, confidence),
        )
        return cls(samples, undefined, confidence, probabilities, *map(np.asarray, estimates))

    def to_dict(self) -> dict[str, Any]:
        rows = zip(self.probabilities, self.quantiles.tolist(), self.quantiles_interval.tolist(), strict=True)
        entry = {key: getattr(self, key).tolist() for key in ("mean", "mean_interval", "std", "std_interval")}
        entry["quantiles"] = [dict(zip(("probability", "value", "value_interval"), row, strict=True)) for row in rows]
        entry |= {"evaluations": self.samples, "undefined": self.undefined}
        if self.samples - self.undefined < 2:
            entry["reason"] = "The output is undefined at nearly all points."
        return entry


@attrs.frozen(eq=False)
class MonteCarloResult(crashuq.Result):
    """`events` counts the points that meet each limit. `curve` holds the quantiles at `curve_levels`."""

    moments: Moments
    questions: Questions
    events: tuple[tuple[Boundary, int], ...]
    bin_edges: Array
    bin_shares: Array
    curve_levels: Array
    curve: Array

    @classmethod
    def of(cls, values: Array, moments: Moments, questions: Questions, **names: Any) -> Self:
        limits = (*questions.distinct, *questions.thresholds)
        events = tuple({limit: int(is_met(limit, values).sum()) for limit in limits}.items())
        if not len(values):
            return cls(moments, questions, events, *[np.zeros(0)] * 4, **names)
        curve = np.quantile(values, _CURVE_LEVELS, method="inverted_cdf")
        # A long tail would squeeze the bulk into one bin.
        low, high = np.quantile(values, [0.001, 0.999])
        low, high = max(curve[0], low - (high - low)), min(curve[-1], high + (high - low))
        pad = 0.0 if high - low > 1e-12 * abs(high) else 0.05 * (abs(high) or 1)
        counts, edges = np.histogram(values, np.linspace(low - pad, high + pad, _BINS + 1))
        return cls(moments, questions, events, edges, counts / len(values), _CURVE_LEVELS, curve, **names)

    @property
    def mean(self) -> float:
        return float(self.moments.mean)

    @property
    def std(self) -> float:
        return float(self.moments.std)

    @property
    def probability(self) -> float:
        """That of `above` or `below`; NaN if neither was given."""
        return self._answer(self.questions.limit)["probability"] if self.questions.limit else math.nan

    def _answer(self, limit: Boundary) -> dict[str, Any]:
        events, moments = dict(self.events)[limit], self.moments
        defined = moments.samples - moments.undefined
        probability = events / defined if defined else math.nan
        low, high = intervals.wilson_interval([events, events + moments.undefined], moments.samples, moments.confidence)
        answer = {"probability": probability, "probability_interval": [float(low[0]), float(high[1])]}
        if limit == self.questions.limit:
            answer["reliability_index"] = float(-ndtri(probability))
            answer["error"] = math.sqrt(probability * (1 - probability) / defined) if 0 < events < defined else math.nan
        return answer

    def to_dict(self) -> dict[str, Any]:
        extent = self.curve[[0, -1]].tolist() if len(self.curve) else [math.nan, math.nan]
        return {**self.moments.to_dict(), "range": extent, **self.questions.answers(self._answer)}

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        moments = self.moments
        rows = {"mean": [self.mean, *moments.mean_interval], "standard deviation": [self.std, *moments.std_interval]}
        for probability, value, ends in zip(
            moments.probabilities, moments.quantiles, moments.quantiles_interval, strict=True
        ):
            rows[f"{100 * probability:g} % quantile"] = [value, *ends]
        for limit in self.questions.distinct:
            answer = self._answer(limit)
            event = in_words(limit, self.output, self.unit)
            rows[f"probability of {event}"] = [answer["probability"], *answer["probability_interval"]]
        return pd.DataFrame.from_dict(rows, orient="index", columns=["value", "low", "high"]).rename_axis("estimate")

    def charts(self) -> Sequence[Chart]:
        if not len(self.curve):
            return ()
        edges, axis = self.bin_edges, charts.label(self.output, self.unit)
        reach = 0.25 * (edges[-1] - edges[0])
        marks = [mark for mark in self.questions.marks() if edges[0] - reach <= mark[0] <= edges[-1] + reach]
        bars = {"type": "bar", "x": (edges[:-1] + edges[1:]) / 2, "y": self.bin_shares, "width": edges[1] - edges[0]}
        bars |= {"name": "share", "marker": {"color": charts.BLUE}}
        caption = f"From {self.moments.samples:,} points."
        return [
            Chart(
                f"{title} of {self.output}",
                [trace],
                charts.axes(axis, y, yaxis={"tickformat": ".1~%"}, showlegend=False, **charts.limit_lines(marks)),
                caption,
            )
            for title, trace, y in (
                ("Histogram", bars, "share of the points"),
                ("Distribution", charts.line(self.curve, self.curve_levels, "chance"), "chance of at most this value"),
            )
        ]

    def findings(self) -> Sequence[Finding]:
        if not math.isfinite(self.mean):
            return [Finding("trust", f"{self.output} is undefined at nearly all points.")]
        mean, std = quantity(self.mean, self.unit), quantity(self.std, self.unit, 3)
        text = f"{self.output} has a mean of {mean} and a standard deviation of {std}"
        if len(levels := self.moments.probabilities) > 1 and self.std > 0:
            low, high = (quantity(end, self.unit) for end in (min(self.moments.quantiles), max(self.moments.quantiles)))
            text += f"; {percent(max(levels) - min(levels))} lie between {low} and {high}"
        found = []
        told = self.questions.telling(lambda limit: (self._answer(limit)["probability"],) * 2)
        for limit in told:
            answer = self._answer(limit)
            ends = " to ".join(map(percent, answer["probability_interval"]))
            chance = f"has a probability of {percent(answer['probability'])} ({ends})"
            found.append(Finding("limits", as_sentence(limit, self.output, self.unit, chance)))
        return [*found, Finding("scatter", text + ".")]


@attrs.frozen(eq=False)
class MonteCarloCurveResult(crashuq.Result):
    """Mean, scatter and quantiles at each step."""

    moments: Moments
    time: Array
    time_unit: str | None

    def to_dict(self) -> dict[str, Any]:
        return {"time": self.time.tolist(), **self.moments.to_dict()}

    def _quantiles(self) -> dict[str, Array]:
        order = np.argsort(self.moments.probabilities)
        return {f"{100 * self.moments.probabilities[i]:g} %": self.moments.quantiles[i] for i in order}

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        columns = {"mean": self.moments.mean, "standard deviation": self.moments.std, **self._quantiles()}
        return pd.DataFrame(columns, index=pd.Index(self.time, name="time"))

    def charts(self) -> Sequence[Chart]:
        traces = [charts.line(self.time, self.moments.mean, "mean")]
        if len(quantiles := self._quantiles()) > 1:
            first, *_, last = quantiles
            traces.insert(0, charts.band(self.time, quantiles[first], quantiles[last], f"{first} to {last} quantile"))
        layout = charts.axes(charts.label("time", self.time_unit), charts.label(self.output, self.unit))
        return [Chart(f"Scatter of {self.output} over time", traces, layout, f"From {self.moments.samples:,} points.")]

    def findings(self) -> Sequence[Finding]:
        step = int(self.moments.std.argmax())
        text = (
            f"{self.output} scatters most at {quantity(self.time[step], self.time_unit)}, with a standard deviation "
            f"of {quantity(self.moments.std[step], self.unit, 3)}."
        )
        return [Finding("scatter", text)]
