"""What an analysis tells an adaptive design: where further runs would sharpen its answer."""

from __future__ import annotations

import attrs

from crashuq._data.levels import Array
from crashuq._data.parameters import Parameters


@attrs.frozen(eq=False, kw_only=True)
class Focus:
    """A region in which an output must be predicted well, or points to be run as they are. See `Analysis.wanted_runs`.

    Attributes:
        output: The output whose error matters. Without one, the `points` themselves are wanted, the first most.
        points: A sample of the region, of shape (points, parameters); by default one of `parameters`.
        limit: If set, it only matters on which side of this value the output lies.
        estimates: The keys of the estimates that it serves, as `[refine]` names them; empty for all.
        parameters: The distributions to look in; by default those that the analysis was given.
    """

    output: str | None = None
    points: Array | None = None
    limit: float | None = None
    estimates: tuple[str, ...] = ()
    parameters: Parameters | None = None
