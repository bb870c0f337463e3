"""Small and huge systems, short and long dwell times, and thresholds at both extremes."""

import math

import numpy as np
import oracles
import pytest
from scipy import stats

import tcellsweep as ts
from support import STANDARD_ERRORS, standard_errors_off

M = 100_000
SAMPLING = ("is", "is_terms", "is_hybrid", "ss")


def points(*rows):
    named = [
        dict(zip(("z_f", "g_act", "n", "variant", "tau_bar"), row, strict=True)) for row in rows
    ]
    return pytest.mark.parametrize("point", named, ids=["-".join(map(str, row)) for row in rows])


@points(
    (0, 300, 31, "basic", 0.04),
    (0, 20, 31, "extended", 0.04),  # Below the mean.
    (400, 3000, 40, "extended", 0.1),
    (1500, 30_000, 62, "basic", 1.0),
    (0, 29_000, 24, "extended", 1.0),
    (300, 1e-3, 31, "basic", 0.01),
    (300, 1e-9, 50, "extended", 0.01),  # Far too fine for a lattice.
)
@pytest.mark.slow
def test_small_systems_against_brute_force(point):
    totals, threshold = oracles.brute_force(200_000, **point)
    hit = totals.sum(axis=0) >= threshold
    truth, variance = hit.mean(), hit.var() / hit.size
    assert 200 < hit.sum() < hit.size - 200
    for method in (*SAMPLING, "exact"):
        result = ts.estimate(**point, method=method, samples=100_000, seed=1)
        error = math.sqrt(variance + result.squared_relative_error * truth**2)
        assert abs(result.estimate - truth) < STANDARD_ERRORS * error, method


@points(
    (0, 2000, 31, "basic", 0.02),
    (1000, 9000, 40, "basic", 0.04),
    (200, 500, 31, "basic", 0.01),
    (0, 3, 1551, "basic", 0.01),
    (0, 1500, 24, "extended", 0.03),
)
@pytest.mark.slow
def test_exact_lies_between_strict_lattice_bounds(point):
    cells = 2**13 if point["variant"] == "extended" else 2**16 if point["n"] < 100 else 2**15
    lower, upper = oracles.bracket(cells, **point)
    assert upper < 1.25 * lower
    assert lower - 1e-13 <= ts.estimate(**point, method="exact").estimate <= upper + 1e-13


@pytest.mark.parametrize("tau_bar", [0.01, 0.04, 0.3, 1.0])
@pytest.mark.parametrize("share", [1e-12, 0.01, 0.6, 0.999, 0.999999])
def test_a_lone_foreign_term_against_its_closed_form(tau_bar, share):
    point = {"z_f": M, "g_act": float(f"{share * M / math.e:.12g}"), "tau_bar": tau_bar}
    log10_truth = math.log10(oracles.rate_tail(point["g_act"] / M, tau_bar))
    exact = ts.estimate(**point, method="exact")
    assert abs(exact.log10_estimate - log10_truth) * math.log(10) < exact.relative_error < 1e-7
    for method in ("is", "is_terms"):
        result = ts.estimate(**point, method=method, samples=10**6, seed=2)
        hard = (tau_bar, share) == (0.01, 0.01)
        assert not result.unreliable or hard
        assert result.unreliable or standard_errors_off(result, log10_truth) < STANDARD_ERRORS


@points(
    (1000, 95, 10**6, "basic", 0.04),
    (1000, 400, 10**6, "extended", 0.04),
    (60_000, 200, 10**6, "basic", 0.04),
    (0, 0.02, 10**6, "basic", 0.01),
    (5000, 26_000, 10**6, "basic", 1.0),
    (99_000, 20_000, 1551, "extended", 0.04),
    (0, 2, 1551, "basic", 0.02),
    (1000, 36_700, 1551, "basic", 0.04),
    (1000, 36_190, 62, "basic", 0.5),
    (940, 53_414, 21, "extended", 0.8),  # Only the top few copy numbers are left.
    (0, 73_500, 700, "extended", 0.1),
)
def test_sampling_against_exact_at_the_extremes(point):
    truth = ts.estimate(**point, method="exact").log10_estimate
    runs = [("is", 4 * 10**6)] + ([("is_terms", 10**8 // (point["n"] + 99))] * (point["n"] < 2000))
    for method, samples in runs:
        result = ts.estimate(**point, method=method, samples=samples, seed=3)
        assert not result.unreliable
        assert standard_errors_off(result, truth) < STANDARD_ERRORS, method


@pytest.mark.parametrize("method", [*SAMPLING, "exact"])
@pytest.mark.parametrize("variant", ["basic", "extended"])
def test_no_threshold_gives_exactly_one(method, variant):
    result = ts.estimate(z_f=1000, g_act=0, n=100, variant=variant, method=method, samples=500)
    assert (result.estimate, result.squared_relative_error, result.theta) == (1, 0, 0)


@pytest.mark.parametrize("method", [*SAMPLING, "ldt", "exact"])
@pytest.mark.parametrize(
    ("variant", "g_act"), [("basic", M / math.e), ("extended", 2.01 * M / math.e)]
)
def test_the_maximum_and_beyond_give_exactly_zero(method, variant, g_act):
    result = ts.estimate(z_f=0, g_act=g_act, variant=variant, method=method, rel_error=0.01)
    assert (result.estimate, result.log10_estimate) == (0, -math.inf)
    assert (result.status, result.unreliable) == (ts.Status.DONE, False)
    assert result.confidence_interval() == (0, 0)


@pytest.mark.parametrize("method", ["is", "exact"])
def test_a_threshold_that_rounding_cannot_tell_from_the_maximum_gets_no_answer(method):
    result = ts.estimate(z_f=0, g_act=M / math.e * (1 - 1e-10), method=method)
    assert result.status == ts.Status.NO_ANSWER
    assert math.isnan(result.estimate)


def test_exact_sees_the_peaks_of_single_copies_under_a_steep_tilt():
    point = {"z_f": 0, "g_act": 397, "n": 24, "variant": "extended", "tau_bar": 0.0391}
    point |= {"m_c": 1, "m_v": 0, "z_c": 0.11, "z_v": 0, "p": 1e-6}
    exact, terms = (
        ts.estimate(**point, method=m, samples=4e6, seed=1) for m in ("exact", "is_terms")
    )
    assert standard_errors_off(terms, exact.log10_estimate) < STANDARD_ERRORS


@pytest.mark.parametrize("g_act", [0.3675, 0.3679])
def test_a_threshold_at_the_peak_of_a_single_copy(g_act):
    copies = np.arange(1, 12)
    truth = stats.binom.pmf(copies, 1000, 1e-5) @ oracles.rate_tail(g_act / copies, 1)
    point = {
        "z_f": 0,
        "m_c": 1,
        "m_v": 0,
        "z_c": 0.01,
        "p": 1e-5,
        "tau_bar": 1,
        "variant": "extended",
    }
    for method in ("is", "is_terms"):
        result = ts.estimate(**point, g_act=g_act, method=method, samples=10**6, seed=1)
        assert standard_errors_off(result, math.log10(truth)) < STANDARD_ERRORS, method
