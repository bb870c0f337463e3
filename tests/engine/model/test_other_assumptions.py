"""Dwell laws, proofreading steps and peptide tables, against true values and against each other."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import tcellsweep as ts
from support import STANDARD_ERRORS, reference_rows, standard_errors_off
from tcellsweep.engine.methods import paths

POINT = {"z_f": 1000, "g_act": 400, "method": "exact"}


@pytest.mark.parametrize(("keys", "true"), reference_rows("models.csv"))
def test_reference_values(keys, true):
    truth = true["log10_probability"]
    assert abs(ts.estimate(**keys, method="exact").log10_estimate - truth) * math.log(10) < 1e-7
    for method, samples in (("is", 10**6), ("is_terms", 5000)):
        result = ts.estimate(**keys, method=method, samples=samples, seed=1)
        assert standard_errors_off(result, truth) < STANDARD_ERRORS, method


@pytest.mark.parametrize("variant", ["basic", "extended"])
@pytest.mark.parametrize(
    "same",
    [
        {"dwell": "gamma"},
        {"steps": 1e12},
        {"peptides": {"constitutive": [500] * 50, "variable": [50] * 1500}},
    ],
    ids=["gamma", "steps", "table"],
)
def test_limits_meet_the_papers_model(same, variant):
    paper = ts.estimate(**POINT, variant=variant).estimate
    assert ts.estimate(**POINT, **same, variant=variant).estimate == pytest.approx(paper, rel=1e-8)


@pytest.mark.parametrize("steps", [1.5, 2.67, 40])
@pytest.mark.parametrize(
    ("dwell", "cv", "law"),
    [
        ("gamma", 5, stats.gamma(0.04, scale=1.0)),
        ("gamma", 0.2, stats.gamma(25, scale=0.0016)),
        ("lognormal", 5, stats.lognorm(math.log(26) ** 0.5, scale=0.04 / 26**0.5)),
    ],
)
def test_one_rate_against_scipys_laws(dwell, cv, law, steps):
    def w(time):
        return (1 + 1 / (steps * time)) ** -steps / time

    model, peak = {"dwell": dwell, "dwell_cv": cv, "steps": steps}, 1 - 1 / steps
    rate = w(0.05)
    late = optimize.brentq(lambda time: w(time) - rate, peak, 1e300, maxiter=5000)
    below = ts.theory.rate_distribution(rate, **model)
    assert below == pytest.approx(law.cdf(0.05) + law.sf(late), rel=1e-10)

    def excess(log_time):
        time = math.exp(log_time)
        return math.expm1(20 * w(time)) * law.pdf(time) * time

    mgf = 1 + integrate.quad(excess, -80, 30, points=[-4, -3, 0], limit=500, epsrel=1e-12)[0]
    alone = {"z_f": 1, "m_c": 1, "z_c": 1, "m_v": 0}  # The foreign copy displaces the other.
    assert ts.theory.cumulant(20, **alone, **model) == pytest.approx(math.log(mgf), rel=1e-9)


def random_model(rng):
    def spread(low, high):
        return float(np.exp(rng.uniform(math.log(low), math.log(high))))

    keys = {
        "dwell": rng.choice(["exponential", "gamma", "lognormal"]),
        "tau_bar": spread(1e-3, 1e3),
    }
    keys |= {"tau_bar": spread(0.01, 0.3)} if rng.random() < 0.5 else {}
    keys |= {"dwell_cv": spread(0.2, 5)} if keys["dwell"] != "exponential" else {}
    keys |= {"steps": spread(1.5, 100) if rng.random() < 0.7 else math.inf}
    keys |= {"variant": rng.choice(["basic", "extended"], p=[0.8, 0.2])}
    if rng.random() < 0.3:
        keys["peptides"] = [600, *rng.lognormal(3, 1, int(spread(1, 60)))]
    else:
        keys |= {"m_c": round(spread(1, 10)), "m_v": int(spread(1, 60)) - 1}
    return keys | {"z_f": rng.choice([0, spread(1, 400)])}


def check_random_model(seed):
    """`ss` shares nothing with the other two. The threshold is near enough for it."""
    rng = np.random.default_rng(seed)
    keys = random_model(rng)
    whole = ts.estimate(**keys, g_act=0, method="ss", samples=2000, composition=True, seed=seed)
    g_act = whole.conditional_mean.sum() + rng.uniform(0, 4) * np.hypot.reduce(
        whole.conditional_std
    )
    exact = ts.estimate(**keys, g_act=g_act, method="exact")
    if exact.status == ts.Status.NO_ANSWER:
        return False
    plain = ts.estimate(**keys, g_act=g_act, method="ss", samples=50_000, seed=seed + 1)
    lower, upper = plain.confidence_interval(1 - 1e-5)
    assert lower <= exact.estimate <= upper, keys
    tilted = ts.estimate(**keys, g_act=g_act, samples=10**6, seed=seed)
    if tilted.hits and not tilted.unreliable:
        allowed = STANDARD_ERRORS * tilted.relative_error + 3e-4
        assert abs(tilted.log10_estimate - exact.log10_estimate) * math.log(10) < allowed, keys
    return True


@pytest.mark.slow
def test_exact_agrees_with_sampling_or_says_no_answer():
    assert sum(map(check_random_model, range(24))) >= 20


@pytest.mark.parametrize("variant", ["basic", "extended"])
def test_every_sampler_and_the_composition_take_a_table(variant):
    table = {"constitutive": [300, 200.4, 200.4, 0.1], "variable": np.linspace(0, 90, 20)}
    keys = {"z_f": 200, "g_act": 130, "peptides": table, "variant": variant, "steps": 2.67}
    default, *others = (
        ts.estimate(**keys, method=name, samples=30_000, composition=True, seed=1)
        for name in ("is", "ss", "is_hybrid", "is_terms")
    )
    exact = ts.estimate(**keys, method="exact")
    for result in others:
        assert standard_errors_off(result, exact.log10_estimate) < STANDARD_ERRORS
        errors = np.hypot(result.conditional_mean_error, default.conditional_mean_error)
        assert (
            abs(result.conditional_mean - default.conditional_mean) < STANDARD_ERRORS * errors
        ).all()


@pytest.mark.parametrize(
    "keys",
    [
        {"g_act": 150},
        {"g_act": 700},
        {"g_act": 40, "tau_bar": 0.025},
        {"g_act": 3500, "steps": 2.67},
    ],
    ids=str,
)
@pytest.mark.slow
def test_a_thinned_table_gives_the_whole_tables_answer(keys, monkeypatch):
    keys = keys | {"z_f": 500, "peptides": np.random.default_rng(1).lognormal(3.5, 1.1, 700)}
    whole = ts.estimate(**keys, method="exact")
    monkeypatch.setattr(paths, "_is_smooth", lambda classes: False)  # So it is inverted.
    thinned = ts.estimate(**keys, method="exact")
    assert thinned.estimate == pytest.approx(whole.estimate, rel=1e-8)
    sampled = ts.estimate(**keys, samples=10**6, seed=1)
    assert standard_errors_off(sampled, whole.log10_estimate) < STANDARD_ERRORS
