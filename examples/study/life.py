"""What share of T-cells ever activates on self, as the thymus misses more of it?

The thymus deletes half of the T-cells, but shows them only a part of the body's variable antigens.
Each survivor then meets 100,000 presenting cells. The activation threshold stays as it is.
"""

from common import from_command_line
from matplotlib import pyplot

import tcellsweep as ts


def main(study, coverage=(0.5, 0.75, 0.9, 1), samples=20_000):
    sweep = ts.Sweep(
        z_f=0,
        g_act=[160, 180, 200],
        deleted=0.5,
        rounds=2000,
        pool=15_000,
        thymic_coverage=coverage,
        meetings=100_000,
        samples=samples,
        seed=1,
    )
    cube = study.run("life", sweep)
    shares = cube.tcell.confidence_interval(0.95).assign(share=cube.estimate).squeeze()
    table = shares.to_dataframe()[["share", "lower", "upper", "unreliable"]]
    print("Survivors that ever activate on self:", table.to_string(float_format="%.1e"), sep="\n")

    figure, ax = pyplot.subplots(figsize=(6.5, 4.2), layout="constrained")
    ts.plot.activation_curves(cube, ax, x="thymic_coverage")
    ax.set_ylabel("share of survivors that ever activate on self")
    study.save("life", figure)
    return shares.share


if __name__ == "__main__":
    from_command_line(main, __doc__, takes_a_table=False)
