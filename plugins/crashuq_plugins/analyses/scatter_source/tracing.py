"""Putting what the search found into places and times."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import crashuq
from crashuq import Array
from crashuq_plugins.analyses.scatter_source.groups import groups_of
from crashuq_plugins.analyses.scatter_source.modes import DEFORMS, ERODES, MOVES
from crashuq_plugins.analyses.scatter_source.patches import Patch
from crashuq_plugins.analyses.scatter_source.regressions import Fits
from crashuq_plugins.analyses.scatter_source.results import Link, Overview, Source
from crashuq_plugins.analyses.scatter_source.search import Search, Trail
from crashuq_plugins.analyses.scatter_source.triggers import Explanation

_HOW = {DEFORMS: "deforms", MOVES: "moves", ERODES: "erodes"}
_JOINS = 0.1  # a place joins the chain once its difference has this share of the source's size
_GROUP_TRIALS = 15  # groups are looked for in so many of the source's clearest scores
_CLEAR = 0.8  # a score shows the source clearly if it has this share of the highest R2 on the source's pattern
_WEIGHTY = 0.05  # the share of the output's variance that a new cause needs where an earlier one is at work
_TRIGGER_GAIN = 0.02  # a term that explains less of the source is no trigger
_SHOWN_PLACES = 20


class _View(NamedTuple):
    """The source as one regression shows it."""

    row: int
    scores: Array
    groups: list[Array]
    trigger: Explanation


class Tracer:
    """Describes the source of one output."""

    def __init__(self, field: crashuq.Field, patches: Sequence[Patch], runs: crashuq.Runs, search: Search) -> None:
        self.field = field
        self.patches = patches
        self.runs = runs
        self.search = search
        self.table = search.regressions.table
        numbers = {place: number for number, place in enumerate(dict.fromkeys(patch.place for patch in patches))}
        self.places = list(numbers)
        self.place_of = np.array([numbers[patch.place] for patch in patches])[self.table["patch"]]
        """For each regression, the index of its place."""

    def trace(self) -> tuple[Source | None, Overview]:
        """The source, if there is one, and the map of places and times."""
        plain = self.search.first_difference()
        own = self.search.first_own_difference()
        trail = own if own and not (plain and self._only_continues(own, plain)) else plain
        if trail is None:
            return None, self._overview([], np.zeros(0, int))
        chain = self._chain(trail)
        view = self._clearest(trail)
        earliest = (plain or trail).start
        is_earlier = self.table["step"][earliest] < self.table["step"][trail.start]
        evidence = np.maximum(trail.fits.evidence, self.search.plain.evidence)[trail.rows].max()
        source = Source(
            chain=tuple(self._link(row, trail) for row in chain),
            growth=self._largest(trail.rows, trail.sizes, np.nan)[self.place_of[chain]],
            nodes=self.field.node_ids[self.patches[self.table["patch"][trail.start]].nodes],
            p_value=self.search.p_value(evidence),
            scores=view.scores,
            scored_at=self._link(view.row, trail),
            groups=tuple(view.groups),
            triggers={name: self.runs.X[:, self.runs.parameters.index(name)] for name in view.trigger.parameters},
            trigger_share=view.trigger.r2,
            is_beyond_parameters=trail is own,
            moved_earlier=self._link(earliest, plain) if plain and is_earlier else None,
        )
        shown = [*chain, earliest] if is_earlier else chain
        return source, self._overview(self.place_of[shown].tolist(), trail.rows)

    def _only_continues(self, own: Trail, plain: Trail) -> bool:
        """Whether the first difference has reached the `own` one's patch, and nothing new and weighty begins there.

        A structure answers its parameters with all manner of curves, so a bend alone is no new cause.
        """
        if not self.search.is_passed_on(plain.start, own.start):
            return False
        view = self._clearest(own)
        is_new = view.groups or not view.trigger.parameters
        effect = self.search.regressions.pattern(view.row, own.fits.target)
        share = len(effect) * effect.var() * own.fits.target.share
        return not (is_new and share >= _WEIGHTY)

    def _largest(self, rows: Array | slice, values: Array, empty: float) -> Array:
        """The largest of the `values` of these regressions for each place and step."""
        largest = np.full((len(self.places), len(self.field.time)), empty)
        np.fmax.at(largest, (self.place_of[rows], self.table["step"][rows]), values)
        return largest

    def _chain(self, trail: Trail) -> list[int]:
        """The first regression of each place, in their order."""
        start = trail.start
        table = self.table[trail.rows]
        places = self.place_of[trail.rows]
        is_length = table["kind"] != ERODES
        growth = self._largest(trail.rows[is_length], trail.sizes[is_length], 0.0)
        of_source = np.maximum.accumulate(growth[self.place_of[start]])
        # The fit of the whole structure's motion spreads a little of any difference to all other places.
        yardstick = np.where(table["kind"] == MOVES, growth.max(axis=0)[table["step"]], of_source[table["step"]])
        joins = (table["step"] >= self.table["step"][start]) & ((trail.sizes >= _JOINS * yardstick) | ~is_length)
        others = np.setdiff1d(places[joins], self.place_of[start])
        firsts = [next(filter(trail.counts, trail.rows[joins & (places == place)]), -1) for place in others]
        return [start, *trail.rows[np.isin(trail.rows, firsts)].tolist()]

    def _clearest(self, trail: Trail) -> _View:
        """The source at its clearest: later in its own place, unless only a place that follows shows its groups."""
        regressions = self.search.regressions
        is_at_source = self.place_of[trail.rows] == self.place_of[trail.start]
        at_source = [*self._most_alike(trail, trail.rows[is_at_source]), trail.start]
        # The output can unmix a buckle from the harmless modes of the same patch.
        trials = [(row, target) for target in (trail.likeness.target, self.search.plain.target) for row in at_source]
        trials += [(row, trail.likeness.target) for row in self._most_alike(trail, trail.rows[~is_at_source])]
        row, target = next((trial for trial in trials if groups_of(regressions.score(*trial))), trials[0])
        scores = regressions.score(row, target)
        trigger = self.search.quartics.explain(regressions.pattern(row, target), _TRIGGER_GAIN)
        return _View(row, scores, groups_of(scores), trigger)

    def _most_alike(self, trail: Trail, rows: Array) -> list[int]:
        """A few of these rows that show the source's pattern after its start, the closest first."""
        likeness = trail.likeness
        is_later = self.table["step"][rows] > self.table["step"][trail.start]
        rows = rows[is_later & (likeness.evidence[rows] > self.search.critical)]
        rows = rows[likeness.r2[rows] >= _CLEAR * likeness.r2[rows].max(initial=0)]
        closest_first = rows[np.argsort(-likeness.evidence[rows], kind="stable")]
        return list(itertools.islice(filter(trail.counts, closest_first), _GROUP_TRIALS))

    def _link(self, row: int, trail: Trail) -> Link:
        regressions = self.search.regressions
        mode = self.table[row]
        table = self.table[trail.rows]
        # Without its rigid motion, a patch is often largest at its edge. So all its motion shows the spot better.
        is_motion = (table["patch"] == mode["patch"]) & (table["step"] == mode["step"]) & (table["kind"] == MOVES)
        node = regressions.hot_node(next(filter(trail.counts, trail.rows[is_motion]), row), trail.fits.target)
        coordinates = self.field.coordinates
        return Link(
            place=self.places[self.place_of[row]],
            time=float(self.field.time[mode["step"]]),
            how=_HOW[mode["kind"]],
            size=float(regressions.sizes(trail.fits.target, np.array([row]))[0]),
            share=float(self._shares(trail.fits)[row]),
            node=int(self.field.node_ids[node]),
            position=None if coordinates is None else tuple(coordinates[node].tolist()),
        )

    def _shares(self, fits: Fits) -> Array:
        """The share of the output's variance that each regression explains, alone or beyond the parameters."""
        return np.maximum(self.search.plain.r2, fits.r2 * fits.target.share)

    def _overview(self, leading: list[int], rows: Array) -> Overview:
        """The `leading` places and those that scatter most. Shares are those of the `rows`, and of all that hold."""
        search = self.search
        is_length = self.table["kind"] != ERODES
        scatter = self._largest(is_length, self.table["size"][is_length], 0.0)
        rows = np.union1d(rows, np.flatnonzero(search.plain.evidence > search.critical))
        shares = self._largest(rows, self._shares(search.beyond or search.plain)[rows], 0.0)
        by_scatter = np.argsort(-scatter.max(axis=1), kind="stable").tolist()
        shown = list(dict.fromkeys([*leading[: _SHOWN_PLACES - 1], *by_scatter]))[:_SHOWN_PLACES]
        names = tuple(self.places[place].name for place in shown)
        return Overview(names, len(self.places), self.field.time, shares[shown], scatter[shown])
