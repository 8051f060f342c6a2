"""The outputs given the tests, with the errors of the metamodels and of the model itself."""

from __future__ import annotations

import numpy as np

from crashuq import Function, History, Parameters
from crashuq.toolkit.samples import sobol_points
from crashuq_plugins.analyses.calibrate.inference import Inference, inadequacy_scale
from crashuq_plugins.analyses.calibrate.likelihood import KnownErrors
from crashuq_plugins.analyses.calibrate.results import Band, OutputFit

_POINTS = 8192
_CURVE_POINTS = 1024


def predict_outputs(
    function: Function, inference: Inference, errors: KnownErrors, posterior: Parameters, confidence: float, seed: int
) -> dict[str, OutputFit]:
    """Each output of `function` before and after the calibration.

    An output without a test is taken to be as inadequate as the tested ones, in relation to its scatter.
    """
    rng = np.random.default_rng([seed, 1])
    U = sobol_points(len(posterior), _POINTS, seed)
    before = function.parameters.from_unit(U)
    after = posterior.from_unit(U)
    specimen = inference.space.points(rng.choice(inference.chains.points, _POINTS))
    sizes = np.zeros(_POINTS)
    if inference.is_inadequate:
        sizes = np.resize(inference.likelihood.draw_sizes(specimen[:_CURVE_POINTS], rng), _POINTS)
    comparison = errors.comparison
    metamodel_variances = np.diag(errors.metamodel)

    fits = {}
    for name in function.names:
        layout = function.layout(name)
        single = function.only([name])
        rows = slice(_CURVE_POINTS if isinstance(layout, History) else _POINTS)
        prior = single.versions(before[rows], seed=seed).typical[name]
        values = single.versions(after[rows], seed=seed).typical[name]
        scale = inference.scales[name] if name in inference.scales else inadequacy_scale(prior)
        inadequacy = sizes[rows, None] * scale * rng.standard_normal((len(values), 1))
        prediction = Band.of(values + inadequacy.reshape(values.shape), confidence)
        tests = {
            item: part
            for item, part in zip(comparison.observations, comparison.slices, strict=True)
            if item.output == name
        }
        fits[name] = OutputFit(
            output=name,
            unit=layout.unit,
            time=layout.time if isinstance(layout, History) else None,
            time_unit=layout.time_unit if isinstance(layout, History) else None,
            confidence=confidence,
            prior=Band.of(prior, confidence),
            prediction=Band(Band.of(values, confidence).mean, prediction.interval),
            inadequacy=float(np.median(sizes) * np.sqrt(np.mean(scale**2))),
            tests=tuple(tests),
            fit=np.asarray(single(specimen[rows])[name].mean(axis=0)) if tests else None,
            metamodel_error=max((np.sqrt(metamodel_variances[part].mean()) for part in tests.values()), default=0.0),
        )
    return fits
