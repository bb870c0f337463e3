"""How many foreign copies does a T-cell need, as the thymus deletes more?

Self activates one T-cell in 1e7. The detection limit is the number of foreign copies that activate
a hundred times as often.
"""

from common import from_command_line, show
from matplotlib import pyplot

import tcellsweep as ts


def main(study, deleted=(0, 0.01, 0.05, 0.1, 0.2, 0.35, 0.5, 0.67, 0.8, 0.9), doses=50):
    table = study.table()
    most = sum(table.copies) / 10 if table else 2500
    sweep = ts.Sweep(
        z_f={"start": 0, "stop": most, "num": doses + 1},
        p_self=1e-7,
        deleted=deleted,
        rounds=2000,
        peptides=table,
        method="exact",
    )
    cube = study.run("deletion", sweep)
    limits = cube.tcell.detection_limit()
    show("Foreign copies for 100 times self:", limits)

    figure, ax = pyplot.subplots(figsize=(6.5, 4), layout="constrained")
    ts.plot.detection_limit(cube, ax, x="deleted").set_ylim(bottom=0)
    study.save("deletion", figure)
    study.save("curves", ts.plot.activation_curves(cube.tcell.sel(deleted=[0, 0.5])).figure)
    return limits


if __name__ == "__main__":
    from_command_line(main, __doc__)
