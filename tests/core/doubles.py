"""Small methods written as a third party would write them, to test the core apart from the built-in plugins."""

import attrs
import numpy as np

import crashuq


@attrs.frozen
class RandomSampler(crashuq.Sampler):
    def sample(self, parameters, *, seed=0, existing=None):
        return self.place(parameters, np.random.default_rng(seed).random((self.runs, len(parameters))))


@attrs.frozen
class Plane(crashuq.Predictor):
    weights: np.ndarray

    def predict(self, X):
        return np.tensordot(np.column_stack([np.ones(len(X)), X]), self.weights, 1)


@attrs.frozen
class PlaneFit(crashuq.Metamodel):
    def train(self, data):
        return Plane(np.tensordot(np.linalg.pinv(np.column_stack([np.ones(len(data)), data.X])), data.y, 1))


@attrs.frozen
class AtNominalResult(crashuq.Result):
    value: float

    def to_dict(self):
        return {"value": self.value}


@attrs.frozen
class AtNominal(crashuq.Propagation):
    def analyze(self, problem):
        values = problem.function(self.outputs)(problem.parameters.nominal[None])
        return crashuq.AnalysisResult({name: AtNominalResult(float(v[0]), output=name) for name, v in values.items()})


@attrs.frozen
class Last(crashuq.Operator):
    of: str = crashuq.option("A curve.")

    def apply(self, curve):
        return crashuq.KeyResult(curve.values[:, -1], unit=curve.unit)
