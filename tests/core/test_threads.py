import attrs
import numpy as np
import scipy.linalg  # noqa: F401  (loads its BLAS before the limit is set)
from threadpoolctl import threadpool_info, threadpool_limits

from core.doubles import PlaneFit


def test_fits_use_one_thread_and_give_the_others_back():
    seen = []

    def threads():
        return max(pool["num_threads"] for pool in threadpool_info() if "scipy_openblas" in pool["filepath"])

    @attrs.frozen
    class Watching(PlaneFit):
        def train(self, data):
            seen.append(threads())
            return PlaneFit().train(data)

    with threadpool_limits(2):
        for runs in (50, 2000):
            X = np.random.default_rng(0).random((runs, 2))
            Watching().fit(X, X.sum(axis=1))
        assert (seen, threads()) == ([1, 1], 2)
