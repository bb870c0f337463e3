"""Where one term can jump past the threshold, and `is` changes its tilt."""

import math

import numpy as np
import oracles
import pytest

import tcellsweep as ts
from support import STANDARD_ERRORS, sample_and_scan, standard_errors_off
from tcellsweep.engine.cells.cell import Cell, Request
from tcellsweep.engine.cells.group import Group
from tcellsweep.engine.methods.importance import default as importance
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.system import build_system

JUMP = {"z_f": 7427.0, "g_act": 54.6, "tau_bar": 0.0104}


def test_the_estimate_lies_within_strict_bounds():
    result = ts.estimate(**JUMP, samples=10**6, seed=1)
    least = oracles.rate_tail(54.6 / 7427, 0.0104)
    assert least < 1e-6
    assert result.estimate > least * (1 - STANDARD_ERRORS * result.relative_error)
    truth = ts.estimate(**JUMP, method="exact").log10_estimate
    assert standard_errors_off(result, truth) < STANDARD_ERRORS
    assert result.relative_error < 0.002


@pytest.mark.slow
@sample_and_scan("models", 30, 100)
def test_over_random_models_hardly_a_cell_is_flagged_and_none_is_off(models):
    rng, results = np.random.default_rng(16), []
    while len(results) < models:
        logs = rng.uniform(np.log([0.01, 10, 1]), np.log([0.3, 30_000, 5000]))
        point = dict(zip(("tau_bar", "z_f", "g_act"), np.exp(logs), strict=True))
        truth = ts.theory.probability(**point, log10=True)
        if -20 < truth < -0.3:
            results.append(ts.estimate(**point, seed=len(results)))
            assert standard_errors_off(results[-1], truth) < STANDARD_ERRORS, point
            assert abs(results[-1].log10_estimate - truth) < math.log10(2)
    assert sum(result.unreliable for result in results) <= 1


def test_the_composition_is_right_there_too():
    sampled, exact = (
        ts.estimate(**JUMP, method=method, composition=True, samples=10**5, seed=1)
        for method in ("is", "exact")
    )
    gap = np.abs(sampled.conditional_mean - exact.conditional_mean)
    assert (gap < STANDARD_ERRORS * sampled.conditional_mean_error).all()
    np.testing.assert_allclose(sampled.conditional_std, exact.conditional_std, rtol=0.1)
    assert sampled.estimate == ts.estimate(**JUMP, samples=10**5, seed=1).estimate


@pytest.mark.parametrize("variant", ["basic", "extended"])
def test_the_papers_range_keeps_its_sampler(variant):
    for z_f in (0.0, 1000.0, 2500.0):
        for g_act in range(100, 1001, 150):
            system = build_system(Point(z_f=z_f, g_act=g_act, variant=variant))
            assert not importance.sampler([system]).is_revised


def test_a_checkpoint_of_the_papers_sampler_is_never_merged(monkeypatch):
    old, fresh = Cell(Point(**JUMP)), Cell(Point(**JUMP))
    with monkeypatch.context() as release_1_0_0:
        release_1_0_0.setattr(importance, "_POOR_EFFICIENCY", 0)
        Group([old], Request(1, 10_000)).advance()
    refined = Cell(old.point, old.checkpoint)
    for cell in (refined, fresh):
        Group([cell], Request(1, 50_000)).advance()
    assert old.result.values["unreliable"]
    assert refined.result == fresh.result


def test_algorithm_1_is_flagged_there_and_its_interval_claims_nothing():
    result = ts.estimate(**JUMP, method="is_terms", seed=1)
    lower, upper = result.confidence_interval()
    assert result.unreliable
    assert lower < 7.8e-7 < upper == 1


def test_totals_that_cannot_lead_to_activation_do_not_drown_the_others():
    point = {"z_f": 3.484781057523571, "g_act": 90.03273446724191, "tau_bar": 0.5614541475671262}
    point |= {"variant": "extended", "peptides": [107.17, 69.58], "seed": 1}
    result, terms = (ts.estimate(**point, method=method) for method in ("is", "is_terms"))
    error = math.hypot(result.relative_error, terms.relative_error)
    assert abs(math.log(result.estimate / terms.estimate)) < STANDARD_ERRORS * error
