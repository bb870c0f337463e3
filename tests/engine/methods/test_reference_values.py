"""Against values from inversion, confirmed by convolution, both outside this package."""

import math

import numpy as np
import pytest

import tcellsweep as ts
from support import STANDARD_ERRORS, TAIL, point_of, reference, row_id, standard_errors_off
from tcellsweep.engine.laws.terms.saddlepoint import TiltedSystem

every_row = pytest.mark.parametrize("row", TAIL, ids=row_id)


@every_row
def test_is_agrees_within_its_error_and_reports_the_true_error(row):
    result = ts.estimate(**point_of(row), samples=10**6, seed=1)
    assert standard_errors_off(result, row["log10_probability"]) < STANDARD_ERRORS
    assert result.theta == pytest.approx(row["theta"], rel=1e-6)
    # The second moment, which this rests on, has at most about twice the first one's variance.
    one_sample = row["squared_relative_error_one_sample"]
    tolerance = STANDARD_ERRORS * 2 * math.sqrt((1 + one_sample) / result.samples)
    assert 1 + result.samples * result.squared_relative_error == pytest.approx(
        1 + one_sample, rel=tolerance
    )


def test_a_weight_that_is_wrong_by_three_percent_fails_that_check(monkeypatch):
    true_bound = TiltedSystem.log_chernoff_bound.fget
    monkeypatch.setattr(
        TiltedSystem, "log_chernoff_bound", property(lambda s: true_bound(s) + 0.03)
    )
    row = reference(1000, 400)
    result = ts.estimate(**point_of(row), samples=10**6, seed=1)
    assert standard_errors_off(result, row["log10_probability"]) > STANDARD_ERRORS


@pytest.mark.parametrize("row", TAIL[::5], ids=row_id)
@pytest.mark.slow
def test_is_terms_agrees(row):
    result = ts.estimate(**point_of(row), method="is_terms", samples=1.5e8 // row["n"], seed=2)
    assert standard_errors_off(result, row["log10_probability"]) < STANDARD_ERRORS


@pytest.mark.parametrize(("z_f", "g_act"), [(0, 1000), (1500, 500)])
@pytest.mark.slow
def test_is_hybrid_agrees(z_f, g_act):
    row = reference(z_f, g_act, "extended")
    result = ts.estimate(**point_of(row), method="is_hybrid", samples=15_000, seed=3)
    assert standard_errors_off(result, row["log10_probability"]) < STANDARD_ERRORS


def test_is_hybrid_is_algorithm_1_in_the_basic_model():
    hybrid, terms = (
        ts.estimate(z_f=1000, g_act=400, method=method, seed=3)
        for method in ("is_hybrid", "is_terms")
    )
    assert hybrid.estimate == terms.estimate


@pytest.mark.parametrize(("variant", "samples"), [("basic", 40_000), ("extended", 10_000)])
@pytest.mark.slow
def test_ss_agrees(variant, samples):
    row = reference(0, 100, variant)
    result = ts.estimate(**point_of(row), method="ss", samples=samples, seed=4)
    assert standard_errors_off(result, row["log10_probability"]) < STANDARD_ERRORS
    assert result.estimate == result.hits / samples


@every_row
def test_exact_agrees_to_1e_7(row):
    result = ts.estimate(**point_of(row), method="exact")
    assert abs(result.log10_estimate - row["log10_probability"]) * math.log(10) < 1e-7
    assert result.relative_error < 1e-7


@every_row
def test_ldt_agrees_or_says_that_it_is_undefined(row):
    result = ts.estimate(**point_of(row), method="ldt")
    if math.isnan(row["ldt_over_probability"]):
        assert result.status == ts.Status.UNDEFINED
        assert math.isnan(result.estimate)
    else:
        ratio = 10 ** (result.log10_estimate - row["log10_probability"])
        assert ratio == pytest.approx(row["ldt_over_probability"], rel=2e-6)


@pytest.mark.slow
def test_discretisation_bias_is_below_3e_4_with_a_billion_samples():
    row = reference(2000, 750)  # The smallest variance among the tilted rows of the basic model.
    result = ts.estimate(**point_of(row), samples=10**9, seed=5)
    miss = abs(10 ** (result.log10_estimate - row["log10_probability"]) - 1)
    assert miss + 2 * result.relative_error < 3e-4


def test_the_numbers_of_the_papers_figure_3():
    edges = [0.01, math.exp(-1) - 0.01]
    plain, tilted = (ts.theory.rate_distribution(edges, tilt=tilt) for tilt in (0, 46))
    assert plain[0] == pytest.approx(0.98, abs=0.005)
    assert 1 - plain[1] == pytest.approx(2.17e-9, abs=0.01e-9)
    assert tilted[0] == pytest.approx(0.137138, abs=1e-6)
    assert 1 - tilted[1] == pytest.approx(0.0050, abs=0.00005)


def test_the_cumulant_has_the_threshold_as_its_slope_at_theta():
    theta = reference(1000, 400)["theta"]
    slope = np.diff(ts.theory.cumulant([theta - 1e-6, theta + 1e-6], z_f=1000)) / 2e-6
    assert slope[0] == pytest.approx(400, rel=1e-6)
