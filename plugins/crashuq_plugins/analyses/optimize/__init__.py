"""The analysis `optimize`: the best design despite the scatter. A team's own search derives from `Search`."""

from crashuq_plugins.analyses.optimize.search import Search, SearchTask

__all__ = ["Search", "SearchTask"]
