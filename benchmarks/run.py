"""Measure every figure of docs/performance.md, or the named groups, as a Markdown table."""

import argparse
import os
import sys

# Before NumPy loads: every contestant gets one thread for each process.
os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "OPENTURNS_NUM_THREADS": "1"}

import calibration
import ceiling
import life
import models
import one_core
import sweeps
import tables

GROUPS = {
    group.__name__: group
    for group in (
        one_core.samplers,
        one_core.curves,
        one_core.subset_sampling,
        one_core.hybrid,
        models.assumptions,
        models.selection,
        models.large_pools,
        models.background,
        life.known_antigen,
        life.meetings,
        tables.measured_table,
        calibration.calibrated_curves,
        calibration.many_models,
        sweeps.start_up,
        sweeps.many_points,
        sweeps.one_long_point,
        sweeps.one_population,
        sweeps.exact_map,
        sweeps.growth,
        sweeps.reading,
        sweeps.fetching,
        ceiling.ceiling,
        ceiling.many_populations,
    )
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=", ".join(GROUPS))
    names = parser.parse_args().groups or GROUPS
    if unknown := set(names) - set(GROUPS):
        parser.error(f"no such group: {', '.join(unknown)}")
    print("| work | measured | target | detail |\n|---|---|---|---|")
    missed = 0
    for name in names:
        for row in GROUPS[name]():
            missed += row.met is False
            target = f"**missed:** {row.target}" if row.met is False else row.target
            print(f"| {row.work} | {row.measured} | {target} | {row.detail} |", flush=True)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
