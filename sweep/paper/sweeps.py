"""The sweeps behind the paper's figures."""

from typing import Any

import tcellsweep as ts

# The paper's simple samples take about two core hours.
PAPER_SAMPLES = {"basic": 130_000_000, "extended": 20_000_000}
QUICK_SAMPLES = {"basic": 500_000, "extended": 100_000}

_THRESHOLDS = range(100, 1001, 50)
_COMMON: dict[str, Any] = {"g_act": _THRESHOLDS, "seed": 1}
_BASIC: dict[str, Any] = {"z_f": [1000, 2000]}
_EXTENDED: dict[str, Any] = {"z_f": [1500, 2500], "variant": "extended"}


def declare_sweeps(*, full: bool) -> dict[str, ts.Sweep]:
    simple = PAPER_SAMPLES if full else QUICK_SAMPLES
    sweeps: dict[str, dict[str, Any]] = {
        "basic": {"z_f": [0, 1000, 2000], "method": ["is", "ldt", "exact"]},
        "basic-simple": _BASIC | {"method": ["ss"], "samples": simple["basic"]},
        "basic-simple-equal": _BASIC | {"method": ["ss"], "samples": 10_000 * len(_THRESHOLDS)},
        "extended": _EXTENDED | {"method": ["is", "is_hybrid", "ldt", "exact"], "samples": 5000},
        "extended-simple": _EXTENDED | {"method": ["ss"], "samples": simple["extended"]},
        "scaling": _BASIC | {"g_act": 400, "n": [776, *range(1551, 15511, 1551)]},
        "composition": {
            "z_f": range(0, 2501, 500),
            "g_act": [0, *_THRESHOLDS],
            "composition": True,
        },
    }
    return {name: ts.Sweep(**_COMMON | keys) for name, keys in sweeps.items()}
