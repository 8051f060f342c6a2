"""How often the intervals of `monte-carlo` on metamodels hold the truth, and how wide they are."""

import functools

import numpy as np

import error_bars
from benchmarks.harness import Row, benchmark

SIZES = (50, 100, 200)
REPEATS = 15
FIRST_SEED = 200  # the seeds below it served to choose the method's constants


def measure(study, **options):
    """`held` and `widths`, each of shape (sizes, repeats, outputs, kinds)."""
    seeds = range(FIRST_SEED, FIRST_SEED + REPEATS)
    judged = [[list(error_bars.judge(*study(runs, seed), **options).values()) for seed in seeds] for runs in SIZES]
    return np.moveaxis(np.array(judged, float), 3, 0)


def by_size(values, form):
    return ", ".join(format(value, form) for value in values)


def rows_of_real_set(name, held, widths):
    overall, of_kinds = held.mean(), held.mean(axis=(0, 1, 2))
    worst = int(of_kinds.argmin())
    of_sizes = by_size(held.mean(axis=(1, 2, 3)), ".0%")
    yield Row(
        f"{name}: coverage",
        "93 to 99 %; at least 88 % for each kind",
        f"{overall:.1%} ({of_sizes}); least {of_kinds[worst]:.0%}, {error_bars.KINDS[worst]}",
        0.93 <= overall <= 0.99 and of_kinds[worst] >= 0.88,
    )
    width = np.nanmedian(widths)
    of_outputs = by_size(np.nanmedian(widths, axis=(0, 1, 3)), ".2f")
    yield Row(f"{name}: width", "at most 0.6 of counting's", f"{width:.2f}; by output {of_outputs}", width <= 0.6)


@benchmark
def aluminium():
    yield from rows_of_real_set("aluminium-plate", *measure(error_bars.aluminium_plate))


@benchmark
def car_pole():
    yield from rows_of_real_set("car-pole", *measure(error_bars.car_pole_runs))


@benchmark
def copper():
    sampler = error_bars.Rows(table=error_bars.copper_inputs())
    yield from rows_of_real_set("copper-plate", *measure(error_bars.copper_plate, sampler=sampler, samples=8000))


@benchmark
def made_up_models():
    for name in error_bars.MADE_UP:
        held, widths = measure(functools.partial(error_bars.made_up, name), samples=65_536)
        width, is_smooth = np.nanmedian(widths), name == "smooth"
        yield Row(
            f"made up, {name}",
            "at least 90 %" + ("; width at most 0.25" if is_smooth else ""),
            f"{held.mean():.1%} ({by_size(held.mean(axis=(1, 2, 3)), '.0%')}); width {width:.2f}",
            held.mean() >= 0.9 and (width <= 0.25 or not is_smooth),
        )
