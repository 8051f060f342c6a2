"""Made-up pairs of a test and a simulation, and their ISO/TS 18571 scores by objective-rating-metrics."""

import numpy as np

PARTS = ("overall", "corridor", "phase", "magnitude", "slope")


def pulses(rng, count, steps):
    """Curves that resemble each other: two bumps of scattering size and place, an oscillation, and noise."""
    time = np.linspace(0, 1, steps)

    def scattering(low, high):
        return rng.uniform(low, high, (count, 1))

    curves = scattering(30, 50) * np.exp(-(((time - scattering(0.25, 0.5)) / scattering(0.06, 0.12)) ** 2))
    curves -= scattering(0, 20) * np.exp(-(((time - scattering(0.6, 0.8)) / 0.05) ** 2))
    curves += scattering(0, 3) * np.sin(scattering(30, 60) * time)
    return curves + scattering(0, 0.5) * rng.normal(size=curves.shape)


def peer_scores(curve, test, parts=PARTS):
    from objective_rating_metrics.rating import ISO18571

    time = np.arange(len(test)) * 1e-4
    rating = ISO18571(np.column_stack([time, test]), np.column_stack([time, curve]))
    return [getattr(rating, f"{part}_rating")(ndigits=-1) for part in parts]
