"""The sweeps behind the paper's figures."""

from typing import Any

import tcellsweep as ts

# The paper's simple samples take about two core hours.
PAPER_SAMPLES = {"basic": 130_000_000, "extended": 20_000_000}
QUICK_SAMPLES = {"basic": 500_000, "extended": 100_000}

_THRESHOLDS = range(100, 1001, 50)


def declare_sweeps(*, full: bool) -> dict[str, ts.Sweep]:
    simple = PAPER_SAMPLES if full else QUICK_SAMPLES
    basic: dict[str, Any] = {"z_f": [1000, 2000], "g_act": _THRESHOLDS, "seed": 1}
    extended = basic | {"z_f": [1500, 2500], "variant": "extended"}
    sizes = [776, *range(1551, 15511, 1551)]
    return {
        "basic": ts.Sweep(**basic | {"z_f": [0, 1000, 2000]}, method=["is", "ldt", "exact"]),
        "basic-simple": ts.Sweep(**basic, method=["ss"], samples=simple["basic"]),
        "basic-simple-equal": ts.Sweep(**basic, method=["ss"], samples=10_000 * len(_THRESHOLDS)),
        "extended": ts.Sweep(**extended, method=["is", "is_hybrid", "ldt", "exact"], samples=5000),
        "extended-simple": ts.Sweep(**extended, method=["ss"], samples=simple["extended"]),
        "scaling": ts.Sweep(**basic | {"g_act": 400}, n=sizes),
        "composition": ts.Sweep(
            z_f=range(0, 2501, 500), g_act=[0, *_THRESHOLDS], composition=True, seed=1
        ),
    }
