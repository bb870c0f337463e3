"""Stated errors, stopping rules and the independence of streams."""

import math

import numpy as np
import pytest
from scipy import stats

import tcellsweep as ts
from support import STANDARD_ERRORS, point_of, reference, row_id, sample_and_scan


@pytest.mark.parametrize(
    "row", [reference(1000, 400), reference(2500, 250, "extended")], ids=row_id
)
@sample_and_scan("seeds", 200, 1000)
@pytest.mark.slow
def test_intervals_cover_at_their_nominal_rate_after_stopping(row, seeds):
    results = [ts.estimate(**point_of(row), rel_error=0.01, seed=seed) for seed in range(seeds)]
    assert all(result.relative_error <= 0.01 for result in results)
    needed = row["squared_relative_error_one_sample"] / 0.01**2
    assert max(result.samples for result in results) < 1.35 * needed
    for level in (0.95, 0.5):
        intervals = [result.confidence_interval(level, log10=True) for result in results]
        covered = sum(lower <= row["log10_probability"] <= upper for lower, upper in intervals)
        assert stats.binomtest(covered, len(results), level).pvalue > 1e-3


def test_max_samples_is_marked():
    result = ts.estimate(z_f=1000, g_act=400, rel_error=1e-4, max_samples=30_000, seed=1)
    assert (result.status, result.samples) == (ts.Status.MAX_SAMPLES, 30_000)
    assert "Raise max_samples" in str(result)


def test_no_hits_give_zero_and_an_upper_bound():
    result = ts.estimate(z_f=0, g_act=1000, method="ss", samples=1000, seed=1)
    assert (result.estimate, result.hits, result.unreliable) == (0, 0, True)
    assert math.isnan(result.squared_relative_error)
    assert result.confidence_interval() == pytest.approx((0, 1 - 0.025 ** (1 / 1000)))


def test_counts_get_scipys_exact_interval():
    result = ts.estimate(z_f=0, g_act=150, method="ss", samples=2000, seed=1)
    expected = stats.binomtest(result.hits, 2000).proportion_ci(0.9)
    assert result.confidence_interval(0.9) == pytest.approx(expected)


@pytest.mark.parametrize("level", [0, 1, 95, "high", math.nan])
def test_a_level_must_be_a_probability(level):
    with pytest.raises(ValueError, match="level"):
        ts.estimate(z_f=0, g_act=200, seed=1).confidence_interval(level)


@pytest.mark.slow
def test_neighbouring_cells_and_seeds_are_uncorrelated():
    seeds = range(400)
    # The two cells are the same system in all but name, so a shared stream would show as 1.
    first, second = (
        np.array([ts.estimate(z_f=0, g_act=g, samples=500, seed=seed).estimate for seed in seeds])
        for g in (100, 100.000001)
    )
    limit = STANDARD_ERRORS / math.sqrt(len(seeds))
    for a, b in ((first, second), (first[1:], first[:-1]), (first[1:], second[:-1])):
        assert abs(np.corrcoef(a, b)[0, 1]) < limit


def test_without_a_seed_one_is_drawn_and_reported():
    first, second = (ts.estimate(z_f=0, g_act=300) for _ in range(2))
    assert first.seed != second.seed
    assert ts.estimate(z_f=0, g_act=300, seed=first.seed) == first
