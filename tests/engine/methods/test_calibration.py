"""Thresholds from `p_self` and `deleted`, and the errors that they bring."""

import math

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import tcellsweep as ts
from support import STANDARD_ERRORS, TINY, reference_rows

SMALL = {"m_c": 5, "m_v": 50, "z_v": 500, "rounds": 50}


@pytest.mark.parametrize(("keys", "truth"), reference_rows("calibration.csv"))
def test_every_reference_row_holds(keys, truth):
    thresholds = [keys.pop("g_thy"), keys.pop("g_act")]
    exact, sampled = (ts.estimate(**keys, method=name, seed=1) for name in ("exact", "is"))
    assert [exact.g_thy, exact.g_act] == pytest.approx(thresholds, rel=1e-5)
    assert exact.estimate == pytest.approx(truth["probability"], rel=1e-5)
    assert ts.theory.probability(**keys) == exact.estimate
    assert (sampled.g_thy, sampled.g_act) == (exact.g_thy, exact.g_act)
    assert abs(sampled.estimate / exact.estimate - 1) < STANDARD_ERRORS * sampled.relative_error


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"p_self": 1e-7, "deleted": 0.5},
        pytest.param({"g_act": 150, "deleted": 0.7}, marks=pytest.mark.scan),
        pytest.param({"p_self": 1e-5, "g_thy": 90}, marks=pytest.mark.scan),
    ],
)
def test_intervals_cover_at_their_nominal_rate(keys):
    keys = SMALL | {"m_v": 1500, "z_v": 50, "m_c": 20, "z_f": 500} | keys
    truth = ts.estimate(**keys, method="exact")
    found = [ts.estimate(**keys, pool=1e10, samples=256, seed=seed) for seed in range(200)]
    covered = {
        "estimate": [
            low < truth.estimate < high for low, high in (r.confidence_interval() for r in found)
        ]
    }
    for name in {"g_act", "g_thy"} - keys.keys():
        gaps = (
            (getattr(r, name) - getattr(truth, name)) / getattr(r, f"{name}_error") for r in found
        )
        covered[name] = [abs(gap) < 1.96 for gap in gaps]
    assert np.mean([r.unreliable for r in found]) < 0.1
    for name, hits in covered.items():
        assert stats.binomtest(sum(hits), len(hits), 0.95).pvalue > 1e-3, (name, sum(hits))


def test_solving_on_the_same_t_cells_cancels_most_of_the_error():
    keys = {"z_f": 100, "rounds": 2000, "pool": 1e10, "samples": 2000, "seed": 1}
    solved = ts.estimate(**keys, p_self=1e-7, deleted=0.5)
    given = ts.estimate(**keys, g_act=solved.g_act, g_thy=solved.g_thy)
    assert solved.relative_error < given.relative_error / 5
    assert abs(solved.estimate / 1.026369e-07 - 1) < STANDARD_ERRORS * solved.relative_error
    assert (solved.survival, solved.survival_error) == (0.5, 0)


@pytest.mark.parametrize("model", [{"pool": 100}, {"variant": "extended"}])
def test_literal_t_cells_meet_the_thresholds_that_were_solved(model):
    keys = TINY | model | {"rounds": 10, "seed": 1}
    del keys["g_thy"]
    solved = ts.estimate(**keys, z_f=0, p_self=0.01, deleted=0.2, samples=10_000)
    given = {"g_act": solved.g_act, "g_thy": solved.g_thy}
    literal = ts.estimate(**keys, **given, z_f=0, method="ss", samples=30_000)
    # The solution's own error is less than the literal count's.
    assert abs(literal.survival - 0.8) < STANDARD_ERRORS * math.sqrt(2) * literal.survival_error
    assert (
        abs(literal.estimate / 0.01 - 1) < STANDARD_ERRORS * math.sqrt(2) * literal.relative_error
    )


def test_rare_deaths_are_aimed_at_and_too_few_are_flagged():
    keys = {"m_c": 50, "m_v": 20, "z_v": 5, "rounds": 2, "z_f": 0, "g_act": 10, "deleted": 0.002}
    found, truth = ts.estimate(**keys, pool=1e10, samples=2000, seed=1), ts.estimate(**keys).g_thy
    assert not found.unreliable
    assert abs(found.g_thy - truth) < STANDARD_ERRORS * found.g_thy_error < 0.1 * truth
    assert ts.estimate(**keys, pool=1e10, samples=200, seed=1).unreliable


def test_a_steep_end_of_the_survivors_is_resolved():
    """Strong lifelong antigens, beside which those that change are hardly any."""
    keys = {"tau_bar": 0.0529, "dwell": "gamma", "dwell_cv": 0.72, "steps": 2.72, "rounds": 705}
    keys |= {"m_c": 125, "z_c": 953, "m_v": 281, "z_v": 11, "z_f": 0, "g_thy": 9371.31}
    exact = ts.estimate(**keys, p_self=1e-9, method="exact")
    assert exact.estimate == pytest.approx(1e-9, rel=1e-5)
    found = ts.estimate(**keys, g_act=exact.g_act, pool=1e10, samples=2000, seed=1)
    assert abs(found.estimate / 1e-9 - 1) < STANDARD_ERRORS * found.relative_error < 0.5


def test_a_curve_that_saturates_stays_within_its_errors():
    keys = {"m_c": 10, "m_v": 100, "signal": "occupancy", "tau_f": 0.3, "rounds": 20}
    keys |= {"p_self": 1e-3, "deleted": 0.5}
    for z_f in range(196, 220, 4):
        found = ts.estimate(**keys, z_f=z_f, pool=1e10, samples=1000, seed=1)
        low, high = found.confidence_interval(0.9999)
        assert found.estimate <= 1
        assert low <= ts.theory.probability(z_f, **keys) <= high + 1e-9


def test_a_cell_that_needs_no_samples_must_not_hang_on_the_pilot():
    keys = {"m_c": 10, "m_v": 100, "signal": "occupancy", "rounds": 20, "z_f": 10_000}
    keys |= {"p_self": 1e-2, "deleted": 0.5, "pool": 1e10}
    found = [ts.estimate(**keys, tau_f=tau_f) for tau_f in (0.1, 0.130368, 0.2)]
    np.testing.assert_equal([r.estimate for r in found], [0, math.nan, 1])
    assert found[1].reason == "g_act_unresolved"


def test_a_survival_that_was_solved_for_is_not_sampled_again():
    model = SMALL | {"rounds": 1, "pool": 1000, "deleted": 0.011}
    result = ts.estimate(**model, z_f=300, p_self=1e-4, samples=500, seed=1)
    assert (result.survival, result.survival_error) == (1 - 0.011, 0)


def test_shares_at_the_ends_of_their_range():
    assert ts.theory.thymic_threshold(1 - 1e-6, rounds=100) == pytest.approx(396.055, abs=0.01)
    for keys in ({"deleted": 1e-120, "pool": 3000}, {"deleted": 1e-8, "rounds": 2}):
        assert ts.estimate(z_f=0, g_act=300, **keys).reason == "g_thy_unresolved"


def test_the_functions_of_theory_take_arrays():
    shares, chances = np.array([0.5, 0.8]), np.array([[1e-7], [1e-3]])
    g_thy = ts.theory.thymic_threshold(shares, rounds=20)
    assert g_thy.tolist() == [ts.theory.thymic_threshold(share, rounds=20) for share in shares]
    g_act = ts.theory.activation_threshold(chances, g_thy=g_thy, rounds=20)
    assert g_act.error.shape == g_act.unreliable.shape == (2, 2)
    assert not hasattr(2 * g_act, "error")
    found = ts.theory.probability(0, g_act, g_thy=g_thy, rounds=20)
    np.testing.assert_allclose(found / chances, 1, rtol=1e-8)

    levels = xr.DataArray(chances.ravel(), dims="level")
    named = ts.theory.activation_threshold(levels, deleted=0.5, rounds=20)
    assert named.values.tolist() == g_act[:, 0].tolist()
    doses = xr.DataArray([0, 500], dims="dose")
    curves = ts.theory.probability(doses, p_self=levels, deleted=0.5, rounds=20)
    xr.testing.assert_equal(
        curves,
        ts.theory.probability(doses, named, g_thy=g_thy[0], rounds=20).reset_coords(drop=True),
    )

    with pytest.warns(UserWarning, match="NaN for 1 value: almost no T-cell survives"):
        found = ts.theory.activation_threshold(1e-7, g_thy=[30, 140], rounds=100)
    assert np.isnan(found).tolist() == [True, False]
