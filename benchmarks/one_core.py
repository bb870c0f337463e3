"""The engine, on one core."""

from collections.abc import Iterator

import baseline
import numpy as np
from timing import Row, afresh, at_least, at_most, race, seconds, times

import tcellsweep as ts

POINT = {"z_f": 1000, "g_act": 400}
THRESHOLDS = range(100, 1001, 50)


def samplers() -> Iterator[Row]:
    value, squared_error = baseline.estimate(**POINT, samples=20_000)
    truth = ts.estimate(**POINT, method="exact").estimate
    assert abs(value / truth - 1) < 4 * squared_error**0.5, "the baseline must be right too"
    sizes = 10_000, 30_000_000, 100_000
    measured = race(
        31,
        lambda: baseline.estimate(**POINT, samples=sizes[0]),
        lambda: ts.estimate(**POINT, samples=sizes[1], seed=1),
        lambda: ts.estimate(**POINT, samples=sizes[2], method="is_terms", seed=1),
    )
    plain, totals, terms = (t / size * 1e9 for t, size in zip(measured, sizes, strict=True))
    against = f"ns a sample, against {plain:,.0f}"
    yield at_least("`is`, samples per second", plain / totals, 1500, f"{totals:.1f} {against}")
    yield at_least("`is_terms`, samples per second", plain / terms, 8, f"{terms:,.0f} {against}")


def curves() -> Iterator[Row]:
    def curve(**keys: object) -> None:
        for g_act in THRESHOLDS:
            ts.estimate(z_f=1000, g_act=g_act, seed=1, **keys)

    plain, basic, extended, large, exact = race(
        7,
        lambda: [baseline.estimate(1000, g_act, 10_000) for g_act in THRESHOLDS],
        afresh(curve),
        afresh(lambda: curve(variant="extended")),
        afresh(lambda: curve(n=15_510)),
        afresh(lambda: curve(method="exact")),
    )
    detail = f"{basic * 1e3:.0f} ms, against {plain:.1f} s"
    yield at_least("one curve of the paper, with set-up", plain / basic, 50, detail)
    yield at_most("its cost in `extended`", extended / basic, 3, f"{extended * 1e3:.0f} ms")
    yield at_most("its cost at n = 15,510", large / basic, 1.5, f"{large * 1e3:.0f} ms")
    each = f"{exact / len(THRESHOLDS) * 1e3:.1f} ms a point"
    yield Row("its cost by `exact`", times(exact / basic), detail=each)


def subset_sampling() -> Iterator[Row]:
    import openturns as ot

    # A vectorised model, so that OpenTURNS pays no Python call for each sample.
    copies = np.repeat([0.99 * 500, 0.99 * 50, 1000], [50, 1500, 1])

    def total(dwell_times: ot.Sample) -> np.ndarray:
        inverse_times = 1 / np.asarray(dwell_times)
        return (inverse_times * np.exp(-inverse_times) @ copies)[:, None]

    ot.RandomGenerator.SetSeed(1)
    model = ot.PythonFunction(copies.size, 1, func_sample=total)
    inputs = ot.JointDistribution([ot.Exponential(1 / 0.04)] * copies.size)
    output = ot.CompositeRandomVector(model, ot.RandomVector(inputs))
    algorithm = ot.SubsetSampling(ot.ThresholdEvent(output, ot.GreaterOrEqual(), POINT["g_act"]))
    algorithm.setBlockSize(1000)
    algorithm.setMaximumOuterSampling(2)
    short_run = seconds(algorithm.run)
    error = algorithm.getResult().getCoefficientOfVariation()
    theirs = short_run * (error / 0.01) ** 2
    (ours,) = race(21, lambda: ts.estimate(**POINT, rel_error=0.01, seed=1))
    detail = f"{ours * 1e3:.1f} ms, against {theirs:,.0f} s"
    detail += f" extrapolated from {short_run:.1f} s at {error:.0%}"
    yield at_least("1% error, against OpenTURNS subset sampling", theirs / ours, 10_000, detail)


def hybrid() -> Iterator[Row]:
    ratios = []
    for z_f in (1500, 2500):
        for g_act in (250, 500, 750, 1000):
            point = {"z_f": z_f, "g_act": g_act, "variant": "extended", "seed": 1}
            runs = (
                ts.estimate(**point, samples=1e7),
                ts.estimate(**point, samples=5e4, method="is_hybrid"),
            )
            joint, mixed = (run.samples * run.squared_relative_error for run in runs)
            ratios.append(mixed / joint)
    spread = f"{min(ratios):.2f} to {max(ratios):.2f} over eight points"
    yield Row(
        "squared relative error, `is_hybrid` over `is`", times(np.mean(ratios)), detail=spread
    )
