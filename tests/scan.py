"""Random models, held to identities that have an exact side: `make scan`.

Chosen points miss what lies between them. Each model is run through every identity that applies to
it, at three thresholds, and gets the worst of their verdicts.
"""

import argparse
import math
import os
import sys
import time
import warnings
from collections import Counter
from contextlib import suppress
from functools import partial
from multiprocessing import Pool
from typing import NamedTuple

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

import numpy as np

import tcellsweep as ts
from tcellsweep.engine.cells.cell import Cell, Request, sampled_result
from tcellsweep.engine.cells.group import Group
from tcellsweep.engine.methods import METHODS
from tcellsweep.engine.methods.paths import outline
from tcellsweep.spec.grid import point_at
from tcellsweep.spec.sweep import layout_of

VERDICTS = ("right", "slow", "flagged", "unanswered", "wrong")
PROBABILITIES = np.array([1e-6, 1e-9, 1e-13])
SAMPLES = 4000
TOTALS = 10**6  # Where `is` draws class totals, which is a thousand times as quick.
SLOW_SECONDS = 20  # Of the processor, for one identity's three cells.
PATIENCE = 1.5 * SLOW_SECONDS  # By the clock.
STANDARD_ERRORS = 5  # A thousand models make some 20,000 comparisons.
NEARLY_ONE = 0.9999


class Model(NamedTuple):
    keys: dict
    z_f: float
    survival: float
    rounds: int
    pool: int
    coverage: float = 1.0


class Finding(NamedTuple):
    verdict: str
    identity: str
    detail: str = ""
    seconds: float = 0.0
    errors: tuple = ()
    """Each cell's stated relative error, and how many of them it is off."""


def random_model(seed):
    """Over the range that a researcher would try. All copy numbers suit `extended` too."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(math.log(low), math.log(high))))

    def copies(means):
        return np.round(np.ceil(means) * NEARLY_ONE, 4).tolist()

    keys = {"tau_bar": round(between(0.025, 0.15), 4)}
    if (dwell := str(rng.choice(["exponential", "gamma", "lognormal"]))) != "exponential":
        keys |= {"dwell": dwell, "dwell_cv": round(between(0.5, 2), 2)}
    keys |= {"steps": round(between(2, 10), 2)} if rng.random() < 0.5 else {}
    m_c, m_v = round(between(5, 200)), round(between(100, 5000))
    z_c, z_v = copies([between(100, 2000), between(10, 100)])
    if rng.random() < 0.15:
        rows = np.sort(rng.lognormal(math.log(z_v), rng.uniform(1, 1.8), m_c + m_v))
        keys["peptides"] = {"constitutive": copies(rows[m_v:]), "variable": copies(rows[:m_v])}
        total = rows.sum()
    else:
        m_c *= rng.random() > 0.1
        keys |= {"m_c": m_c, "z_c": z_c, "m_v": m_v, "z_v": z_v}
        total = m_c * z_c + m_v * z_v
    model = Model(
        keys,
        z_f=round(min(between(100, 3000), total / 5)) if rng.random() < 0.4 else 0,
        survival=round(rng.uniform(0.05, 0.99), 3),
        rounds=round(between(2, 5000)) if rng.random() < 0.6 else 1,
        pool=round(m_v * (1 + between(0.1, 1e4))),
    )
    keys |= {"signal": "occupancy"} if rng.random() < 0.25 else {}
    keys |= {"tau_f": round(between(0.05, 5), 3)} if rng.random() < 0.4 else {}
    keys |= {"meetings": round(between(2, 1e7))} if rng.random() < 0.3 else {}
    least = m_v / model.pool
    return (
        model._replace(coverage=round(rng.uniform(max(0.3, least), 1) + 5e-4, 3))
        if rng.random() < 0.3
        else model
    )


def thresholds(keys, z_f):
    """Those of the `PROBABILITIES`, roughly."""
    ends = [ts.theory.activation_threshold(p, **keys) for p in (1e-4, 1e-14)]
    g_act = np.linspace(ends[0], ends[1] + z_f * (1 if "signal" in keys else 1 / math.e), 64)
    with warnings.catch_warnings(action="ignore"):
        logs = ts.theory.probability(z_f, g_act, log10=True, **keys)
    if not (known := np.isfinite(logs)).any():
        raise ArithmeticError("`exact` has no answer between the two ends")
    found = np.interp(-np.log10(PROBABILITIES), -logs[known], g_act[known])
    return [float(f"{g:.6g}") for g in found]


def run(keys, levels, seed):
    """The three cells, as a worker computes them. `levels` are values of g_act or of p_self."""
    sweep = ts.Sweep(**keys, **{name: values[0] for name, values in levels.items()})
    point, ((name, values),) = point_at(layout_of(sweep), 0), levels.items()
    cells = [Cell(point.replace(**{name: value})) for value in values]
    together = METHODS[point.method].shared_axes(outline(point))
    for group in [cells] if together else [[cell] for cell in cells]:
        Group(group, request := Request(seed, SAMPLES if together else TOTALS)).advance(PATIENCE)
    for cell in cells:  # One that was cut short is judged by the samples that it has.
        cell.result = cell.result or sampled_result(cell.plain, cell.checkpoint, request)
    return [(cell.anchor.values if cell.anchor else {}) | cell.result.values for cell in cells]


def effect_of_copies(keys, g_act):
    """In a steep tail even nearly fixed copies count. This is by `exact`, without the thymus."""
    plain = {name: keys[name] for name in keys.keys() - {"g_thy", "rounds", "meetings"}}
    fixed = {name: plain[name] for name in plain.keys() - {"variant", "p"}}
    with warnings.catch_warnings(action="ignore"):
        varied, basic = (ts.theory.probability(g_act=g_act, **own) for own in (plain, fixed))
    return float(varied / basic) if varied > 0 and basic > 0 else 1.0


def compare(identity, keys, truths, levels, seed):
    started = time.process_time()
    cells = run(keys, levels, seed)
    seconds, verdicts, errors = time.process_time() - started, [], []
    slack = 1 - keys.get("p", 1) + 1e-8  # The identities hold only so nearly.
    for cell, truth, level in zip(cells, truths, *levels.values(), strict=True):
        if "estimate" not in cell or "estimate" not in truth:
            verdicts.append(("unanswered", "by `exact`" * ("estimate" not in truth)))
            continue
        ratio = cell["estimate"] / truth["estimate"]
        error = math.sqrt(cell["squared_relative_error"] + truth["squared_relative_error"])
        error = math.hypot(error, slack)
        off = math.log(ratio) / error if ratio > 0 else -math.inf
        if STANDARD_ERRORS < abs(off) < math.inf and "p" in keys and "g_act" in levels:
            off -= math.log(effect_of_copies(keys, level)) / error
        others = {
            name: (cell[name] - truth[name])
            / math.hypot(
                cell[f"{name}_error"],
                truth[f"{name}_error"],
                slack * (truth[name] if "g_" in name else 1),
            )
            for name in ("survival", "g_act", "g_thy")
            if math.isfinite(truth.get(name, math.nan))
        }
        detail = f"{ratio:.4g} times {truth['estimate']:.0e}, ±{error:.2%}"
        if cell["unreliable"]:
            verdicts.append(("flagged", detail))
        elif not abs(off) <= STANDARD_ERRORS:
            verdicts.append(("wrong", detail))
        else:
            far = {name: gap for name, gap in others.items() if not abs(gap) <= STANDARD_ERRORS}
            verdicts += [("wrong", f"{name} is {gap:.1f} errors off") for name, gap in far.items()]
        errors += [] if cell["unreliable"] else [(error, off)]
    seconds *= max(1, SAMPLES / max(cell.get("samples", SAMPLES) for cell in cells))
    verdicts.append(("slow" if seconds > SLOW_SECONDS else "right", f"{seconds:.1f} s"))
    verdict, detail = max(verdicts, key=lambda found: VERDICTS.index(found[0]))
    return Finding(verdict, identity, detail, seconds, tuple(errors))


def identities(model):
    """Each with its name, the exact side, and what the sampled side changes."""
    keys, has_table = model.keys, "peptides" in model.keys
    g_thy = ts.theory.thymic_threshold(model.survival, rounds=model.rounds, **keys)
    selected = keys | {"g_thy": float(f"{g_thy:.6g}"), "rounds": model.rounds}
    extended = {"variant": "extended", "p": NEARLY_ONE}
    huge = {"pool": 1e10, "thymic_coverage": model.coverage}
    once = {name: value for name, value in keys.items() if name != "meetings"}
    harmless = {"g_thy": float(f"{ts.theory.activation_threshold(1e-22, **once):.6g}")}
    own_pool = {"pool": model.pool, "thymic_coverage": model.coverage}
    harmless |= {"rounds": model.rounds} | (extended if has_table else own_pool)
    if has_table:
        yield "one total", selected, {}
    else:
        equal = {
            "constitutive": [keys["z_c"]] * keys["m_c"],
            "variable": [keys["z_v"]] * keys["m_v"],
        }
        table = dict.fromkeys(["m_c", "z_c", "m_v", "z_v"]) | {"peptides": equal}
        yield "equal rows", selected, table
        yield "huge pool", selected, huge
    yield "nearly fixed copies", selected, extended
    yield "harmless thymus", once, harmless
    if model.pool % 3:  # The rest is for a third of the models.
        return
    if "meetings" in keys:
        yield "meetings alone", keys, extended if has_table else {"pool": 1e10}
    calibrated = keys | {"deleted": round(1 - model.survival, 3), "rounds": model.rounds}
    yield "calibrated", calibrated, extended if has_table or model.pool % 2 else huge


def examine(seed, only=""):
    model, findings, exact = random_model(seed), [], {}
    try:
        for identity, keys, changes in identities(model):
            if only not in identity:
                continue
            # Without foreign antigen a calibrated cell is p_self, whatever is computed.
            z_f = model.z_f or 300 * ("deleted" in keys)
            if (side := ("g_thy" in keys, "deleted" in keys, "meetings" in keys)) not in exact:
                levels = (
                    {"p_self": PROBABILITIES.tolist()}
                    if side[1]
                    else {"g_act": thresholds(keys, z_f)}
                )
                exact[side] = run(keys | {"z_f": z_f, "method": "exact"}, levels, seed), levels
            sampled = {k: v for k, v in (keys | changes).items() if v is not None}
            findings.append(compare(identity, sampled | {"z_f": z_f}, *exact[side], seed))
    except ArithmeticError as error:
        findings.append(Finding("unanswered", "thresholds", str(error)))
    return findings


def worst(findings):
    return max(findings, key=lambda finding: VERDICTS.index(finding.verdict))


def report(title, verdicts):
    counts = Counter(verdicts)
    shares = " | ".join(f"{counts[verdict] / len(verdicts):.1%}" for verdict in VERDICTS)
    print(f"| {title} | {len(verdicts):,} | {shares} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=60_000)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--only", default="", help="a part of one identity's name")
    options = parser.parse_args()
    seeds, models = range(options.first_seed, options.first_seed + options.models), []
    examine(0)  # Compiles the kernels, which is no model's fault.
    with Pool(options.workers) as workers, suppress(KeyboardInterrupt):  # Reports what it has.
        examined = workers.imap(partial(examine, only=options.only), seeds)
        for seed, findings in zip(seeds, examined, strict=True):
            models.append(findings)
            print(f"{len(models):,} models", end="\r", file=sys.stderr)
            for found in (found for found in findings if found.verdict != "right"):
                print(f"seed {seed}, {found.identity}: {found.verdict}, {found.detail}", flush=True)
    findings = [finding for findings in models for finding in findings]
    print(f"\n| identity | models | {' | '.join(VERDICTS)} |\n{'|---' * (len(VERDICTS) + 2)}|")
    for identity in sorted({finding.identity for finding in findings}):
        report(identity, [found.verdict for found in findings if found.identity == identity])
    verdicts = [worst(findings).verdict for findings in models if findings]
    report("all together", verdicts)
    errors, offs = np.array([pair for finding in findings for pair in finding.errors]).T
    print(
        f"\nOf {errors.size:,} cells without a flag, {np.mean(np.abs(offs) < 1.96):.1%} have the "
        f"truth in their 95% interval. Their median error is {np.median(errors):.1%}."
    )
    return 1 if "wrong" in verdicts or verdicts.count("right") < 0.97 * len(verdicts) else 0


if __name__ == "__main__":
    sys.exit(main())
