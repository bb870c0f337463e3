"""Sampled T-cells where a small survival, a large pool or a long table makes them hard."""

import math

import numpy as np
import pytest
import scan
from scipy import integrate, special

import tcellsweep as ts
from support import STANDARD_ERRORS, standard_errors_off
from tcellsweep.engine.laws.convolution.sums import tails_of_sum
from tcellsweep.engine.methods.population import responses
from tcellsweep.engine.methods.population.lumps import Sides
from tcellsweep.engine.methods.population.pool import Pool
from tcellsweep.engine.methods.population.recurrence import Recurrence
from tcellsweep.engine.methods.population.transform import Transform
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.system import build_system


def model(text):
    """From a call's keywords, as they would be typed."""
    return eval(f"dict(z_f=0, {text})")


ONE_ROUND = [
    (
        "tau_bar=0.03, dwell='lognormal', steps=3.5, m_c=50, z_c=200, m_v=500, z_v=20, "
        "g_thy=250, g_act=360",
        3.53027e-9,
    ),
    ("tau_bar=0.05, m_c=20, z_c=660, m_v=1100, z_v=10, g_thy=30, g_act=70", 1.19597e-12),
    (
        "tau_bar=0.054, dwell='gamma', dwell_cv=0.6, steps=4, m_c=50, z_c=300, m_v=110, z_v=30, "
        "g_thy=470, g_act=560",
        9.98188e-13,
    ),
    (
        "tau_bar=0.0325, dwell='lognormal', dwell_cv=1.3, steps=2.34, m_c=5, m_v=4745, z_c=100, "
        "z_v=19, g_thy=5330, g_act=5900",
        2.450e-7,
    ),
    ("tau_bar=0.0975, m_v=3955, z_c=1862, z_v=15, g_thy=2146, g_act=2430", 4.1725e-8),
    ("g_thy=100, g_act=250", None),
]


@pytest.mark.parametrize(("keys", "truth"), ONE_ROUND)
@pytest.mark.slow
def test_a_t_cell_that_must_die_does(keys, truth):
    exact = ts.estimate(**model(keys), method="exact")
    assert truth is None or exact.estimate == pytest.approx(truth, rel=2e-4)
    for how, most in (({"pool": 1e10, "samples": 4000}, 0.1), ({"samples": 10**6}, 0.01)):
        result = ts.estimate(**model(keys), **how, seed=1)
        assert not result.unreliable
        assert result.relative_error < most
        assert standard_errors_off(result, exact.log10_estimate) < STANDARD_ERRORS


def test_the_error_covers_the_ripple_of_a_pile_near_zero():
    keys = model("m_c=0, m_v=300, z_v=100, tau_bar=0.03, rounds=10, g_thy=20")
    for g_act in np.geomspace(0.5, 8, 12):
        exact = ts.estimate(**keys, g_act=g_act, method="exact")
        result = ts.estimate(**keys, g_act=g_act, pool=1e9, samples=20, seed=1)
        assert standard_errors_off(result, exact.log10_estimate) < 2.5
        assert result.relative_error < 0.012


def test_a_threshold_is_found_though_exact_has_no_answer_far_beyond_it():
    keys = {"tau_bar": 0.1, "m_v": 500, "z_c": 1400, "z_v": 13, "g_thy": 1600}
    g_act = ts.theory.activation_threshold(1e-7, **keys)
    assert g_act.error == 0
    sampled = ts.estimate(z_f=0, g_act=g_act, **keys, samples=10**6, seed=1)
    assert standard_errors_off(sampled, -7) < STANDARD_ERRORS


def test_a_lower_tail_keeps_its_digits_where_an_upper_one_has_none():
    """E exp(-V / 8) rests on totals that are rarer than 1e-20."""

    def term(time):
        return math.exp(-50 * (1 + 1 / (3 * time)) ** -3 / time / 8 - time / 0.04) / 0.04

    antigens = build_system(Point(n=1551, steps=3.0)).classes[1]
    law = tails_of_sum([antigens], 1.0, 12, 4000, as_masses=True)
    weighted = np.log(np.abs(law.values)) - (law.first - 1 + np.arange(law.values.size)) / 8
    assert law.values[: np.argmax(weighted)].sum() < 1e-20
    truth = 1500 * math.log(integrate.quad(term, 0, 3, points=[0.01, 0.1], epsrel=1e-13)[0])
    assert special.logsumexp(weighted) == pytest.approx(truth, abs=1e-7)


def laws_of_pools(kind, number, step, size=4, top=400, **keys):
    pool = Pool.of(build_system(Point(**keys)).classes[1], number, step)
    counts = np.random.default_rng(1).multinomial(pool.number, pool.atoms.chances, size)
    out = Sides(-8, np.zeros((size, top)), -8, np.zeros((size, top)))
    kind(pool).fill(counts, out)
    return out


@pytest.mark.parametrize("number", [3000, 15_000])
def test_the_transform_and_the_recurrence_agree_at_both_ends(number):
    one, other = (laws_of_pools(kind, number, 0.5, n=1551) for kind in (Transform, Recurrence))
    for first, second in ((one.upper, other.upper), (one.lower, other.lower)):
        slopes = np.abs(np.diff(np.log(np.maximum(second, 1e-300)), axis=1, prepend=0))
        compared = (second > 1e-12) & (slopes < 0.4)  # Where the lattice resolves it.
        assert second[compared].min() < 1e-5
        assert np.abs(first[compared] / second[compared] - 1).max() < 0.03


@pytest.mark.parametrize("size", [100, 300, 1000])
def test_the_transform_serves_a_t_cell_with_an_antigen_far_above_all_others(size):
    """That one is shown with the chance m_v / pool, and the rest cannot make up for it."""
    keys = {"tau_bar": 0.0276, "dwell": "gamma", "dwell_cv": 0.53, "steps": 9.63, "m_c": 0}
    keys |= {"m_v": 1161, "z_v": 22, "signal": "occupancy", "n": 1162}
    (variable,) = build_system(Point(**keys)).classes.values()
    pool = Pool.of(variable, 163_776, 0.0053)
    counts = np.random.default_rng(1).multinomial(pool.number - 1, pool.atoms.chances, 2)
    counts[:, np.searchsorted(pool.sizes, size)] += 1
    upper, lower = np.zeros((2, 2, size + 400))
    Transform(pool).fill(counts, Sides(0, upper, 0, lower))
    assert upper[:, size + 10] == pytest.approx(pool.share, rel=0.02)
    assert lower[:, size + 10] == pytest.approx(1 - pool.share, rel=1e-3)
    assert np.diff(upper).max() < 1e-4
    assert np.abs(upper[:, -1]).max() < 1e-20


def test_the_transform_serves_a_pool_whose_atoms_are_nearly_even(monkeypatch):
    def for_few_large_antigens(pool):
        assert pool.large < 100, "the recurrence would take minutes"
        return Recurrence(pool)

    monkeypatch.setattr(responses, "Recurrence", for_few_large_antigens)
    keys = {"tau_bar": 0.0945, "dwell": "lognormal", "dwell_cv": 1.38, "steps": 4.52}
    keys |= {"m_c": 0, "m_v": 3141, "z_v": 38.9961}
    g_act, g_thy = (ts.theory.activation_threshold(p, **keys) for p in (1e-9, 1e-22))
    keys |= {"pool": 3681, "thymic_coverage": 0.924, "rounds": 427, "g_thy": g_thy}
    result = ts.estimate(z_f=0, g_act=g_act, **keys, samples=4000, seed=1)
    assert not result.unreliable
    assert standard_errors_off(result, -9) < STANDARD_ERRORS


@pytest.mark.parametrize("number", [3 * 10**4, 10**5, 10**7])
def test_newtons_identities_give_the_recurrences_law(number):
    def step_by_step(pool):
        recurrence = Recurrence(pool)
        assert recurrence._repeats.masses.size, "so large a pool should take Newton's way"
        recurrence._repeats = recurrence._repeats._replace(masses=np.empty(0))
        return recurrence

    keys = {"tau_bar": 0.027, "m_v": 240, "z_v": 36, "n": 291, "size": 1, "top": 200}
    newton, steps = (laws_of_pools(k, number, 0.126, **keys) for k in (Recurrence, step_by_step))
    assert steps.upper[0, -1] < 1e-11
    np.testing.assert_allclose(newton.upper, steps.upper, rtol=1e-9, atol=1e-21)


@pytest.mark.parametrize("lifelong", [40, 5000])
@pytest.mark.slow
def test_a_table_of_copy_numbers_that_hardly_vary_gives_the_basic_value(lifelong):
    rows = np.sort(np.ceil(np.random.default_rng(1).lognormal(3, 1.5, lifelong + 1000))) * 0.9999
    keys = {"peptides": {"constitutive": rows[1000:], "variable": rows[:1000]}, "rounds": 20}
    keys["g_thy"] = ts.theory.thymic_threshold(0.5, **keys)
    keys |= {"g_act": ts.theory.activation_threshold(1e-7, **keys), "z_f": 0}
    result = ts.estimate(**keys, variant="extended", p=0.9999, samples=4000, seed=1)
    assert not result.unreliable
    assert standard_errors_off(result, -7) < STANDARD_ERRORS
    assert abs(result.survival - 0.5) < STANDARD_ERRORS * result.survival_error


def test_a_deadly_antigen_that_the_thymus_may_miss_is_aimed_at():
    """The truth is by 200,000 T-cells of release 1.1.0, which draws them in another way."""
    keys = {"m_c": 5, "m_v": 50, "z_v": 500, "pool": 200, "rounds": 9, "g_thy": 46, "z_f": 0}
    found = ts.estimate(**keys, g_act=200, samples=3000, seed=1)
    assert not found.unreliable
    error = math.hypot(found.relative_error, 0.062)
    assert abs(found.estimate / 5.63e-7 - 1) < STANDARD_ERRORS * error < 0.7


def test_very_many_equal_antigens_are_drawn_as_counts():
    keys = {"m_c": 6000, "z_c": 49.995, "z_v": 49.995, "g_thy": 370, "z_f": 0, "g_act": 440}
    exact = ts.estimate(**keys, method="exact")
    result = ts.estimate(**keys, variant="extended", p=0.9999, samples=2000, seed=1)
    assert not result.unreliable
    assert standard_errors_off(result, exact.log10_estimate) < STANDARD_ERRORS


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [4, 5, *(pytest.param(seed, marks=pytest.mark.scan) for seed in range(6, 10))]
)
def test_a_part_of_the_scan_finds_nothing_wrong(seed):
    findings = scan.examine(seed)
    assert len(findings) >= 3
    assert {finding.verdict for finding in findings} <= {"right", "slow"}, findings


def test_the_scan_would_notice_a_wrong_cell():
    keys, levels = {"z_f": 0, "g_thy": 140}, {"g_act": [200.0]}
    truths = scan.run(keys | {"g_thy": 145, "method": "exact"}, levels, 0)
    assert scan.compare("", keys | {"pool": 1e10}, truths, levels, 0).verdict == "wrong"


@pytest.mark.parametrize(("factor", "verdict"), [(1, "right"), (1.004, "wrong")])
def test_the_scan_allows_for_nearly_fixed_copies_and_no_more(factor, verdict):
    """They raise this steep tail by 0.18%, which is over five of its errors."""
    keys = {"tau_bar": 0.0286, "dwell": "gamma", "dwell_cv": 0.58, "m_c": 0, "m_v": 1037}
    keys |= {"z_v": 19.998, "g_thy": 0.219184, "rounds": 15, "meetings": 44, "z_f": 0}
    (truth,) = scan.run(keys | {"method": "exact"}, levels := {"g_act": [5.08398]}, 0)
    truth["estimate"] *= factor
    keys |= {"variant": "extended", "p": scan.NEARLY_ONE, "z_c": 499.95}
    assert scan.compare("", keys, [truth], levels, 0).verdict == verdict
