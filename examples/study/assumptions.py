"""Which assumptions matter? Sobol indices of the detection limit.

Every model deletes half of its T-cells and lets self activate one in 1e7. Its detection limit is
the number of foreign copies that activate a hundred times as often. Run it again to resume; with
a larger `size`, only the new models are computed.
"""

import numpy as np
import pandas as pd
from common import from_command_line
from matplotlib import pyplot
from scipy import stats

import tcellsweep as ts

ASSUMPTIONS = {
    "tau_bar": stats.uniform(0.03, 0.05),  # From 0.03, and 0.05 wide.
    "z_c": stats.uniform(200, 600),
    "m_c": stats.randint(25, 101),
    "m_v": stats.randint(500, 3001),
    "rounds": stats.loguniform(10, 5000),
}


def design(size):
    """Saltelli's: two samples A and B, and for each assumption A with that column of B."""
    points = stats.qmc.Sobol(2 * len(ASSUMPTIONS), seed=1).random(size)
    a, b = (
        pd.DataFrame({k: law.ppf(u) for (k, law), u in zip(ASSUMPTIONS.items(), half, strict=True)})
        for half in np.split(points.T, 2)
    )
    blocks = {"A": a, "B": b} | {name: a.assign(**{name: b[name]}) for name in ASSUMPTIONS}
    models = pd.concat(blocks).round({"rounds": 0})
    return models.set_axis([f"{block} {row}" for block, row in models.index])


def sobol_indices(limits):
    """From the limits in the design's order, with 95% bootstrap intervals."""
    logs = np.log(limits.values).reshape(len(ASSUMPTIONS) + 2, 1, -1)
    if np.isnan(logs).any():
        raise ValueError("Some models have no detection limit, and the indices need them all.")
    found = stats.sobol_indices(
        func={"f_A": logs[0], "f_B": logs[1], "f_AB": logs[2:]}, n=logs.shape[-1]
    )
    np.random.seed(1)  # noqa: NPY002  SciPy's bootstrap of the indices takes no generator.
    resampled, columns = found.bootstrap(), {}
    for order in ("first_order", "total_order"):
        low, high = getattr(resampled, order).confidence_interval
        columns |= {order: getattr(found, order), f"{order}_low": low, f"{order}_high": high}
    return pd.DataFrame(columns, index=list(ASSUMPTIONS))


def draw(cube, indices):
    figure, axes = pyplot.subplots(2, 3, figsize=(12, 7), layout="constrained")
    bars, *panels = axes.flat
    for shift, order in ((-0.2, "first_order"), (0.2, "total_order")):
        places = np.arange(len(indices)) + shift
        bars.bar(places, indices[order], 0.4, label=order.replace("_", " "))
        bars.vlines(places, indices[f"{order}_low"], indices[f"{order}_high"], color="black")
    bars.set_xticks(range(len(indices)), indices.index)
    bars.set_ylabel("share of the variance of log limit")
    bars.legend()
    for name, panel in zip(ASSUMPTIONS, panels, strict=False):
        ts.plot.detection_limit(cube, panel, x=name).set(title="", ylabel="detection limit")
    return figure


def main(study, size=256):
    """`size` is a power of two."""
    models = design(size)
    sweep = ts.Sweep(
        z_f=np.geomspace(30, 10_000, 30).round(),
        p_self=1e-7,
        deleted=0.5,
        method="exact",
        models=models,
    )
    cube = study.run("assumptions", sweep).tcell.sel(model=models.index)
    limits = cube.tcell.detection_limit(1e-7)
    indices = sobol_indices(limits)
    print(f"Sobol indices from {len(models):,} models:", indices.round(2).to_string(), sep="\n")
    independent = {"model": slice(2 * size)}
    print(
        "5%, 50% and 95% of the limits:",
        np.quantile(limits[independent], [0.05, 0.5, 0.95]).round(),
    )
    study.save("assumptions", draw(cube.isel(independent), indices))
    return indices


if __name__ == "__main__":
    from_command_line(main, __doc__, takes_a_table=False)
