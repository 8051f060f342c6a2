"""A field's maps, packed for structure.js."""

from __future__ import annotations

from typing import Any

import numpy as np

from crashuq import Array
from crashuq_plugins.reporters.field_maps import FieldMaps
from crashuq_plugins.reporters.html.thinning import packed

MAX_MODES = 3
MAX_SHARES = 10
_LEVELS = np.array([0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1])
"""The quantiles that stand for the runs of a large field. structure.js needs them symmetric."""
_MOST_SORTED_VALUES = 1_500_000
"""Up to so many values, the page gets those of every run, and counts a chance exactly."""


def bytes_per_value(maps: FieldMaps) -> int:
    """What `layers` puts into the page, at most, for one node or element at one step."""
    per_direction = 2  # the mean
    others = 2  # erosion
    if len(maps.rows) > 1:
        # Standard deviation, minimum, range and two runs in 16 bits; the modes and the inner quantiles in 8.
        per_direction += 2 * 5 + MAX_MODES + len(_LEVELS) - 2
        others += min(len(maps.results.parameters), MAX_SHARES) + 3  # the shares, the leader and the CoP
    return per_direction * len(maps.directions) + others


def has_every_run(maps: FieldMaps, spare_bytes: int) -> bool:
    """Whether the page has room for all runs' values in place of a few quantiles."""
    values = len(maps.rows) * len(maps.directions) * len(maps.steps) * len(maps.nodes)
    return len(maps.rows) <= len(_LEVELS) or values <= min(_MOST_SORTED_VALUES, spare_bytes // 2)


def _by_step(values: Array, bits: int = 16) -> dict[str, Any]:
    return packed(values, bits, by_row=True)


def _distribution(maps: FieldMaps, every_run: bool) -> dict[str, Any]:
    """The scatter of the runs. The inner quantiles are given as shares of the way from the lowest to the highest."""
    levels = np.linspace(0, 1, len(maps.rows)) if every_run else _LEVELS
    spread = maps.range()
    inner = (maps.quantiles(levels[1:-1].tolist()) - maps.minimum()) / np.where(spread > 0, spread, 1)
    return {
        "std": _by_step(maps.std()),
        "minimum": _by_step(maps.minimum()),
        "range": _by_step(spread),
        "levels": levels.tolist(),
        "quantiles": packed(inner, 16 if every_run else 8),
    }


def _sensitivity(maps: FieldMaps) -> dict[str, Any]:
    """The leading parameter, and the shares of those that matter most on average."""
    leading = maps.leading()
    if leading is None:
        return {"shares": []}
    names, leader, _ = leading
    shares = maps.shares()
    largest_first = sorted(shares, key=lambda name: -np.nansum(shares[name]))[:MAX_SHARES]
    return {
        "leading": {"names": names, "leader": packed(leader)},
        "shares": [{"name": name, "values": packed(np.clip(shares[name], 0, 1), 8)} for name in largest_first],
    }


def _runs(maps: FieldMaps, rows: tuple[int, ...], nodes: Array | slice = slice(None)) -> list[dict[str, Any]]:
    return [{"name": maps.results.runs.names[row], "values": _by_step(maps.run(row)[..., nodes])} for row in rows]


def _motion(maps: FieldMaps, nodes: Array, rows: tuple[int, ...]) -> dict[str, Any] | None:
    """What deforms the structure at its `nodes`, in the mean and in the runs `rows`."""
    moving = maps.displacement()
    if moving is None:
        return None
    if moving is maps:
        return {"directions": maps.directions}
    chosen = nodes if maps.field.on_elements else slice(None)
    mean = _by_step(moving.mean()[..., chosen])
    return {"directions": moving.directions, "mean": mean, "runs": _runs(moving, rows, chosen)}


def _first_limit(maps: FieldMaps) -> dict[str, Any] | None:
    for direction, limit in maps.limits():
        return {"direction": maps.directions.index(direction), "side": limit.meets, "value": float(limit.value)}
    return None


def layers(maps: FieldMaps, nodes: Array, every_run: bool) -> dict[str, Any]:
    """All that the page shows of the `maps`, on a structure with these `nodes`."""
    extremes = maps.extreme_runs() or ()
    erosion = maps.erosion()
    cop = maps.cop()
    return {
        "runCount": len(maps.rows),
        "directions": maps.directions,
        "mean": _by_step(maps.mean()),
        **(_distribution(maps, every_run) if len(maps.rows) > 1 else {}),
        "limit": _first_limit(maps),
        "erosion": None if erosion is None else packed(erosion),
        "cop": None if cop is None else packed(np.clip(cop, 0, 1), 8),
        **_sensitivity(maps),
        "modes": [{"share": mode.share, "values": _by_step(mode.shape, 8)} for mode in maps.modes(MAX_MODES)],
        "runs": _runs(maps, extremes),
        "motion": _motion(maps, nodes, extremes),
    }
