"""What the rest of a study says about a field: which limits apply to it, and which field deforms its mesh."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import attrs
import numpy as np

import crashuq
from crashuq import Array, Boundary, Field, InputError, KeyResult, units

_PROBED_RUNS = 3  # a key result counts as a field's extreme if it is that in so many runs
_LONGEST_MOVE = 20  # in lengths of the structure; a vector without a unit that is longer is no displacement
_OTHER_VECTORS = re.compile(r"vel|speed|acc|force|moment|stress|strain|rotation|flux", re.IGNORECASE)


def with_resultant(values: Array) -> Array:
    """Vectors of shape (..., directions, steps) with their length as one more direction."""
    length = np.sqrt(np.einsum("...dt,...dt->...t", values, values))
    return np.concatenate([values, length[..., None, :]], axis=-2)


def limits_on(results: crashuq.Results, field: Field, directions: Sequence[str]) -> list[tuple[str, Boundary]]:
    """The failure limits on key results that are the field's extreme in some direction. A node can pass these."""
    failures = [
        (output, offer.limit)
        for analysis in results.analyses.values()
        for name, result in analysis.items()
        if isinstance(output := results.runs.outputs.get(name), KeyResult) and output.unit == field.unit
        for offer in [*result.offered(crashuq.Probability), *result.offered(crashuq.ProbabilityBounds)]
        if offer.is_failure
    ]
    if not failures:
        return []
    lowest = []
    highest = []
    for run in field.values[:_PROBED_RUNS]:
        values = with_resultant(run) if len(directions) > len(field.directions) else run
        lowest.append(np.fmin.reduce(values, axis=(0, 2)))
        highest.append(np.fmax.reduce(values, axis=(0, 2)))
        crashuq.release(field.values)
    extremes = {"below": np.transpose(lowest), "above": np.transpose(highest)}
    limits = []
    for output, limit in failures:
        # The peak of a field that goes downwards is its lowest value with the other sign.
        mirrored = attrs.evolve(limit, value=-limit.value, meets="below" if limit.meets == "above" else "above")
        for sign, on_field in [(1, limit), (-1, mirrored)]:
            is_extreme = np.isclose(extremes[on_field.meets], sign * output.values[:_PROBED_RUNS], atol=0).all(axis=1)
            limits += [(directions[index], on_field) for index in np.flatnonzero(is_extreme).tolist()]
    return list(dict.fromkeys(limits))


@attrs.frozen(eq=False)
class Displacement:
    """Where to find the motion of a field's mesh.

    Attributes:
        name: The field that holds it.
        nodes: The place in that field of each node of the mesh.
        steps: Its step nearest to each of the times.
        origin: If it holds positions, the undeformed ones, of shape (its nodes, directions).
    """

    name: str
    nodes: Array
    steps: Array
    origin: Array | None


def displacement_of(results: crashuq.Results, name: str, stated: str | None) -> Displacement | None:
    """The motion of the field `name`: from the field `stated`, or else from the likeliest one."""
    outputs = results.runs.outputs
    field = outputs[name]
    assert isinstance(field, Field)
    if field.on_elements and field.mesh is None:
        return None
    ids = field.node_ids if field.mesh is None else field.mesh.node_ids
    coordinates = field.coordinates if field.mesh is None else field.mesh.coordinates
    for candidate in [stated] if stated else _by_likelihood(results, name):
        source = outputs.get(candidate)
        is_vector = isinstance(source, Field) and source.directions in [("x", "y", "z"), ("x", "y")]
        if not (isinstance(source, Field) and is_vector) or source.on_elements:
            continue
        if not np.isin(ids, source.node_ids).all():
            continue
        order = np.argsort(source.node_ids)
        nodes = order[np.searchsorted(source.node_ids, ids, sorter=order)]
        if stated or (_is_length(results, candidate, source) and _has_size_of(coordinates, source, nodes)):
            return Displacement(candidate, nodes, _nearest_steps(source, field), _origin(source))
    if stated:
        raise InputError(f"'{stated}' is no field with the directions x, y and z on all nodes of '{name}'.")
    return None


def _by_likelihood(results: crashuq.Results, name: str) -> list[str]:
    """The outputs, first those that share a source with `name`, as a study may hold several load cases.

    Derived ones come last: a scaled field, or a difference of two, gives a wrong shape where its source is right.
    """
    derivations = results.study.outputs

    def sources(output: str) -> set[str]:
        derivation = derivations.get(output)
        if isinstance(derivation, crashuq.Operator):
            return set().union(*map(sources, derivation.inputs()))
        return {derivation.file if isinstance(derivation, crashuq.Reader) else output}

    def rank(output: str) -> tuple[bool, ...]:
        is_derived = isinstance(derivations.get(output), crashuq.Operator)
        return is_derived, sources(output).isdisjoint(sources(name)), output != name

    return sorted((output for output, value in results.runs.outputs.items() if isinstance(value, Field)), key=rank)


def _has_size_of(coordinates: Array | None, source: Field, nodes: Array) -> bool:
    """Whether these nodes of `source` are in the same unit of length as the coordinates, as far as can be told."""
    if coordinates is None or source.coordinates is None:
        return True
    return math.isclose(np.abs(coordinates).max(), np.abs(source.coordinates[nodes]).max(), rel_tol=0.2)


def _is_length(results: crashuq.Results, name: str, field: Field) -> bool:
    """Whether a vector field seems to hold displacements or positions, and not velocities, say."""
    derivation = results.study.outputs.get(name)
    if units.is_known(field.unit):
        return units.fits(field.unit, "m")
    if quantity := getattr(derivation, "quantity", None):
        return str(quantity).lower().startswith(("disp", "coord"))
    if isinstance(derivation, crashuq.Operator) or _OTHER_VECTORS.search(name) or field.coordinates is None:
        return False
    longest = np.nan_to_num(np.abs(field.values[0, :, :, -1])).max()
    return bool(longest <= _LONGEST_MOVE * np.abs(field.coordinates).max())


def _origin(field: Field) -> Array | None:
    """The coordinates, if the field starts nearer to these than to zero."""
    if field.coordinates is None:
        return None
    coordinates = field.coordinates[:, : len(field.directions)]
    start = field.values[0, :, :, 0]
    return coordinates if np.nansum(np.abs(start - coordinates)) < 0.1 * np.nansum(np.abs(start)) else None


def _nearest_steps(source: Field, field: Field) -> Array:
    time = field.time
    if source.time_unit and units.fits(field.time_unit, source.time_unit):
        time = time * units.factor(field.time_unit, source.time_unit)
    return np.interp(time, source.time, np.arange(len(source.time))).round().astype(int)
