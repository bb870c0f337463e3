"""How does potency depend on dwell time?

Pettmann et al. (eLife 2021, e67092) measured the affinity of the receptor 1G4 for eight peptides,
and fitted kinetic proofreading to the doses that activate T-cells. Here their antigens meet a
random background of self. The discrimination power is the slope of log potency against log K_D.
"""

import warnings

import numpy as np
from common import from_command_line, show
from matplotlib import pyplot

import tcellsweep as ts

K_D = np.array([7.97, 22.8, 47.3, 140, 162, 299, 433, 1309])  # In µM.
STEPS, K_P, K_ON = 2.67, 1.0, 0.0447  # Their fit, with k_p in 1/s and k_on in 1/(µM s).
TAU_F = K_P / (STEPS * K_ON * K_D)  # The unit of time is STEPS / K_P.
PAPERS, WEAK = 0.04, 0.002  # Self's mean dwell time. The second is below all eight.
THEIRS = "2.0 (1.9 to 2.1)"


def main(study, doses=150):
    table = study.table()
    most = 0.9 * (sum(table.copies) if table else 100_000)  # Foreign copies displace self's.
    sweep = ts.Sweep(
        z_f=np.geomspace(0.1, most, doses),
        tau_f=TAU_F.round(4),
        tau_bar=[WEAK, PAPERS],
        signal=["occupancy", "rate"],
        steps=STEPS,
        p_self=1e-7,
        deleted=0.5,
        rounds=2000,
        peptides=table,
        method="exact",
    )
    cube = study.run("potency", sweep)
    # An antigen that adds less than the self that it displaces never activates.
    warnings.filterwarnings("ignore", "potency is NaN")
    show(
        "Copies that activate half of the T-cells (nan: beyond the doses):",
        cube.tcell.potency(0.5),
        2,
    )
    powers = cube.tcell.sel(tau_bar=WEAK).tcell.discrimination_power(0.5)
    show(f"Discrimination power over weak self; Pettmann et al. measured {THEIRS}:", powers, 3)
    strongest = cube.isel(tau_f=slice(-3, None)).tcell.discrimination_power(0.5)
    show("The same, of the three strongest antigens alone:", strongest, 3)
    for signal in ("occupancy", "rate"):
        rates = ts.theory.stimulation_rate(TAU_F, steps=STEPS, signal=signal)
        print(f"With no self, {signal} gives {np.polyfit(np.log(TAU_F), np.log(rates), 1)[0]:.2f}.")

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    ts.plot.dose_response(cube.tcell.sel(tau_bar=WEAK, signal="occupancy"), left).set_xlim(
        right=1e6
    )
    ts.plot.potency(cube, right).get_legend().set_loc("lower left")
    study.save("potency", figure)
    return powers


if __name__ == "__main__":
    from_command_line(main, __doc__)
