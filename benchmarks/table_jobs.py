"""Jobs on a table of a measured one's shape, timed in whichever release is imported."""

import json
import sys
import time

import numpy as np

import tcellsweep as ts


def synthetic_table(seed: int, rows: int = 5153) -> dict[str, list[float]]:
    """Fractional copies with the median and the spread of Hassan et al.'s; 50 are constitutive."""
    copies = np.sort(np.random.default_rng(seed).lognormal(np.log(51), 1.78, rows))
    return {"constitutive": copies[-50:].tolist(), "variable": copies[:-50].tolist()}


def spread(table: dict[str, list[float]]) -> float:
    """About ten standard deviations of the total."""
    return float(np.linalg.norm(table["constitutive"] + table["variable"]) * 0.07)


def thresholds(table: dict[str, list[float]]) -> list[float]:
    model = {"peptides": table, "rounds": 2000}
    g_thy = ts.theory.thymic_threshold(0.5, **model)
    g_act = ts.theory.activation_threshold(1e-7, g_thy=g_thy, **model)
    z_f = np.linspace(0, spread(table) * 3, 30)
    return [g_thy, g_act, *ts.theory.probability(z_f, g_act, g_thy=g_thy, **model)]


def exact_map(table: dict[str, list[float]], every: int = 1) -> list[float]:
    z_f, g_act = (spread(table) * np.linspace(*ends, 100)[::every] for ends in ((0, 5), (0.2, 3)))
    found = ts.theory.probability(z_f[:, None], g_act, peptides=table)
    return found[:: 11 // every, :: 11 // every].ravel().tolist()


def part_of_the_map(table: dict[str, list[float]]) -> list[float]:
    return exact_map(table, 11)


def extended_cell(table: dict[str, list[float]]) -> list[float]:
    point = {"z_f": spread(table), "g_act": 2 * spread(table), "peptides": table}
    return [ts.estimate(**point, variant="extended", method="exact").estimate]


def composition(table: dict[str, list[float]]) -> list[float]:
    point = {"z_f": spread(table), "g_act": 2 * spread(table), "peptides": table}
    return ts.estimate(**point, method="exact", composition=True).conditional_mean.tolist()


def t_cell(table: dict[str, list[float]]) -> list[float]:
    """Seconds for one, without set-up. With 1,000 such rows 1.1.0 needs minutes for that."""
    rows = table["variable"] + table["constitutive"]
    model = {"peptides": {"constitutive": rows[-250:], "variable": rows[:-250]}, "rounds": 2000}
    g_thy = 8.9e-4 * sum(rows) + 0.15 * spread(table)  # A little above the mean.
    model |= {"variant": "extended", "z_f": 0, "g_act": 1.2 * g_thy, "g_thy": g_thy, "seed": 1}
    samples, times = 2, []
    while len(times) < 2 or times[-1] < times[1] + 3:
        started = time.perf_counter()
        found = ts.estimate(**model, samples=samples * 4 ** len(times))
        times.append(time.perf_counter() - started)
        assert found.samples, f"there is no T-cell to time:\n{found}"
    return [(times[-1] - times[1]) / (samples * 4 ** (len(times) - 1) - 4 * samples)]


if __name__ == "__main__":
    job = globals()[sys.argv[1]]
    if job is not t_cell:  # This loads the kernels; t_cell discards its own first run.
        (part_of_the_map if job is exact_map else job)(synthetic_table(0, rows=800))
    table, started = synthetic_table(1), time.perf_counter()
    values, seconds = job(table), time.perf_counter() - started
    if job in (extended_cell, composition):  # A sweep reads its table once for all cells.
        started = time.perf_counter()
        ts.Sweep(z_f=0, g_act=0, peptides=table)
        seconds -= time.perf_counter() - started
    print(json.dumps([seconds, values]))
