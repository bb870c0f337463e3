"""The stated errors of `detection_limit` and `sensitivity`, on random models and coarse grids."""

import argparse
import math
import sys
import warnings
from contextlib import suppress

import numpy as np
import scan
import xarray as xr
from scipy.optimize import brentq

import tcellsweep as ts
import tcellsweep.accessor

GRIDS = 10  # For each model.
MOST_OFF = 3  # Stated errors. An interpolation's error has no tails to excuse more.


def cube_of(z_f, g_act, keys):
    logs = ts.theory.probability(z_f[:, None], g_act, log10=True, **keys)
    values = {"log10_estimate": logs, "squared_relative_error": 0 * logs, "unreliable": logs > 0}
    variables = {name: (("z_f", "g_act"), array) for name, array in values.items()}
    return xr.Dataset(variables, {"z_f": z_f, "g_act": g_act})


def random_grid(rng, lowest, highest):
    count, kind = rng.integers(3, 16), rng.integers(3)
    if kind == 2:
        return np.sort([lowest, highest, *rng.uniform(lowest, highest, count - 2)])
    return np.geomspace(lowest, highest, count) if kind else np.linspace(lowest, highest, count)


def examine(seed):
    """For each grid, how many stated errors the limit is off, and the worst sensitivity."""
    model, rng = scan.random_model(seed), np.random.default_rng([seed, 1])
    keys, probability, ratio = model.keys, 10 ** -rng.uniform(4, 10), 10 ** rng.uniform(0.3, 3)
    if "peptides" in keys:
        return []
    if rng.random() < 0.7:
        keys["rounds"] = model.rounds
        keys["g_thy"] = ts.theory.thymic_threshold(model.survival, **keys)
    g_act = ts.theory.activation_threshold(probability, **keys)
    most = (keys["m_c"] * keys["z_c"] + keys["m_v"] * keys["z_v"]) / 2

    def excess(z_f):
        return ts.theory.probability(z_f, g_act, log10=True, **keys) - math.log10(
            probability * ratio
        )

    copies = np.geomspace(1, most, 40)
    if not (is_reached := excess(copies) > 0).any():
        return []
    limit, offs = brentq(excess, 0, copies[np.argmax(is_reached)], rtol=1e-7), []
    for _ in range(GRIDS):
        highest = min(most, limit * rng.uniform(1.1, 8))
        z_f = np.append(0, random_grid(rng, limit * rng.uniform(0.05, 1.05), highest))
        ends = 10 ** -rng.uniform(0.5, 3), probability * 10 ** -rng.uniform(0.5, 6)
        ends = (ts.theory.activation_threshold(p, **keys) for p in ends)
        cube = cube_of(z_f, random_grid(rng, *ends), keys)
        found, chances = (
            cube.tcell.detection_limit(probability, ratio),
            cube.tcell.sensitivity(probability),
        )
        truths = ts.theory.probability(z_f, g_act, **keys)
        # The error of a probability is that of its logarithm.
        gaps = np.abs(np.log(chances / truths)) / (chances.error / chances + 1e-6)
        if np.isfinite(found):
            offs.append((float(abs(found - limit) / found.error), float(gaps.max())))
    return offs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=40_000)
    options = parser.parse_args()
    offs = []
    for seed in range(options.first_seed, options.first_seed + options.models):
        with warnings.catch_warnings(action="ignore"), suppress(ArithmeticError, ValueError):
            offs += (found := examine(seed))
            if found and (worst := np.max(found, axis=0)).max() > MOST_OFF:
                print(f"seed {seed}: off by {worst.round(1)} errors", flush=True)
    print(
        f"\n| of {len(offs):,} grids | within 1 error | within 2 | the worst |\n|---|---|---|---|"
    )
    for name, column in zip(("detection_limit", "sensitivity"), np.transpose(offs), strict=True):
        shares = " | ".join(f"{np.mean(column < most):.1%}" for most in (1, 2))
        print(f"| `{name}` | {shares} | {column.max():.1f} errors |")
    return int(np.max(offs) > MOST_OFF)


if __name__ == "__main__":
    sys.exit(main())
