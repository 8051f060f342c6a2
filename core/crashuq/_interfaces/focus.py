"""What an analysis tells an adaptive design: where further runs would sharpen its answer."""

from __future__ import annotations

import attrs

from crashuq._data.levels import Array


@attrs.frozen(eq=False, kw_only=True)
class Focus:
    """A region in which an output must be predicted well, or points to be run as they are. See `Analysis.wanted_runs`.

    Attributes:
        output: The output whose error matters. Without one, the `points` themselves are wanted, the first most.
        points: A sample of the region, of shape (points, parameters); by default one of the parameters' distributions.
        limit: If set, it only matters on which side of this value the output lies.
    """

    output: str | None = None
    points: Array | None = None
    limit: float | None = None
