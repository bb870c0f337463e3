"""Negative selection, against reference values, its limits, and enumeration."""

import math
from itertools import combinations

import numpy as np
import pytest
from scipy.integrate import quad

import tcellsweep as ts
from support import NEARLY_FIXED, POOL_1000, STANDARD_ERRORS, TINY, reference_rows, sample_and_scan
from tcellsweep.engine.methods.population.atoms import RateAtoms
from tcellsweep.engine.methods.population.design import design_for
from tcellsweep.engine.methods.population.readouts import readout_for
from tcellsweep.engine.methods.population.repertoire import Repertoire
from tcellsweep.engine.methods.population.responses import Responses
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.system import build_system

ROWS = reference_rows("selection.csv")
INTEGRATED = [row for row in ROWS if row.values[1]["source"] == "integration"]


def errors_apart(result, other, relative_error):
    return abs(math.log(result.estimate / other)) / math.hypot(
        result.relative_error, relative_error
    )


def assert_agree(result, other):
    assert not result.unreliable
    assert errors_apart(result, other.estimate, other.relative_error) < STANDARD_ERRORS
    error = math.hypot(result.survival_error, other.survival_error, 1e-9)
    assert abs(result.survival - other.survival) < STANDARD_ERRORS * error


@pytest.mark.parametrize(("point", "truth"), INTEGRATED)
def test_exact_gives_the_integrated_values(point, truth):
    result = ts.estimate(**point, method="exact")
    assert result.estimate == pytest.approx(truth["probability"], rel=1e-6, abs=0)
    assert result.survival == pytest.approx(truth["survival"], abs=1e-7)


@pytest.mark.parametrize(("point", "truth"), ROWS)
def test_is_gives_every_reference_value(point, truth):
    samples = 200_000 if truth["source"] == "integration" else 3000
    result = ts.estimate(**point, samples=samples, seed=1)
    lattice_bias = 0.002 * (point.get("pool") == 1000)
    error = math.hypot(truth["relative_error"], lattice_bias)
    assert errors_apart(result, truth["probability"], error) < STANDARD_ERRORS
    assert result.relative_error < 0.3
    error = math.hypot(result.survival_error, truth["survival_error"])
    assert abs(result.survival - truth["survival"]) < STANDARD_ERRORS * error


@pytest.mark.parametrize(
    ("how", "deleted"),
    [({"pool": 1e10}, 0.011), ({"pool": 1e10}, 1e-3), ({"method": "ss"}, 3e-3)],
)
def test_the_error_of_a_survival_covers_deaths_that_the_sample_missed(how, deleted):
    model = {"tau_bar": 0.0276, "dwell": "lognormal", "dwell_cv": 0.59, "steps": 3.8}
    model |= {"m_c": 7, "z_c": 201.9798, "m_v": 204, "z_v": 14.9985, "signal": "occupancy"}
    model |= {"g_thy": ts.theory.thymic_threshold(1 - deleted, **model), "z_f": 0, "g_act": 4}
    for seed in range(30):
        result = ts.estimate(**model, **how, samples=500, seed=seed)
        assert abs(result.survival - (1 - deleted)) < 3 * result.survival_error < 0.15


def test_a_survival_has_no_error_from_deaths_that_cannot_happen():
    for thymus in ({"g_thy": 900}, {"meetings": 10}):
        result = ts.estimate(**thymus, z_f=0, g_act=200, pool=5000, samples=200, seed=1)
        assert result.survival == pytest.approx(1, abs=1e-12)
        assert result.survival_error < 1e-7


def test_a_control_that_ignores_survival_misses_the_reference_values():
    for point, truth in (row.values for row in ROWS if not row.values[0]["z_f"]):
        control = ts.estimate(**point | {"g_thy": math.inf}, samples=10**5, seed=1)
        assert (
            errors_apart(control, truth["probability"], truth["relative_error"]) > STANDARD_ERRORS
        )


def test_selection_makes_500_foreign_copies_visible():
    without, one_round = (ts.theory.probability([0, 500], 250, g_thy=g) for g in (math.inf, 140))
    assert without[1] / without[0] == pytest.approx(1, abs=0.03)
    assert one_round[1] / one_round[0] == pytest.approx(1.9944402e-06 / 3.159023e-11, rel=1e-6)


@pytest.mark.parametrize("pool", [1500, 15_000, math.inf])
@pytest.mark.parametrize("g_thy", [1000, 1e9])
def test_a_huge_thymic_threshold_changes_nothing(g_thy, pool):
    point = {"z_f": 500, "g_act": 400}
    result = ts.estimate(**point, g_thy=g_thy, pool=pool, samples=4000, seed=1)
    assert_agree(result, ts.estimate(**point, method="exact"))


@pytest.mark.parametrize(
    "model",
    [
        {"g_thy": 140, "rounds": 100, "z_f": 0, "g_act": 230},
        {"steps": 2.67, "g_thy": 5600, "rounds": 20, "z_f": 3000, "g_act": 6500},
        {"dwell": "lognormal", "n": 15510, "g_thy": 170, "rounds": 20, "z_f": 1000, "g_act": 220},
        TINY | {"rounds": 40, "z_f": 0, "g_act": 40},  # Too few terms for a transform.
    ],
    ids=str,
)
def test_a_huge_pool_approaches_the_unlimited_one(model):
    exact = ts.estimate(**model, method="exact")
    assert_agree(ts.estimate(**model, pool=1e9, samples=1000, seed=1), exact)
    assert_agree(ts.estimate(**model, samples=10**6, seed=1), exact)


@pytest.mark.parametrize("g_act", [1, 2.446, 4, 10, 50, 200, 300])
def test_the_error_includes_the_lattices_bias(g_act):
    """In so large a pool all T-cells are alike, and bias is all that is left."""
    model = {"m_c": 0, "m_v": 50, "z_v": 500, "rounds": 100, "g_thy": 122.3}
    exact = ts.estimate(**model, z_f=0, g_act=g_act, method="exact")
    samples = 20_000 if g_act == 50 else 300  # Few leave the survival in doubt, alike or not.
    result = ts.estimate(**model, z_f=0, g_act=g_act, pool=1e9, samples=samples, seed=1)
    assert errors_apart(result, exact.estimate, 0) < 2
    assert result.relative_error < (0.03 if g_act < 20 else 0.001)
    assert abs(result.survival - exact.survival) < 2 * result.survival_error < 20 / samples


@pytest.mark.parametrize(
    "model",
    [
        {"m_c": 0, "m_v": 20, "z_v": 500, "pool": 40, "g_thy": 0.028, "g_act": 0.014},
        {"m_c": 0, "m_v": 5, "z_v": 500, "pool": 10, "g_thy": 20, "rounds": 3, "g_act": 0.01},
        {"variant": "extended", "m_v": 50, "tau_bar": 0.02, "g_thy": 1.6, "g_act": 0.1},
        TINY | {"variant": "extended", "tau_bar": 0.5, "g_thy": 1e3, "z_f": 600, "g_act": 1},
    ],
    ids=str,
)
def test_thresholds_near_zero_agree_with_the_literal_simulation(model):
    point = {"z_f": 0, "seed": 1} | model
    literal = ts.estimate(**point, method="ss", samples=100_000)
    result = ts.estimate(**point, samples=5000)
    assert_agree(result, literal)


def test_a_threshold_that_the_lattice_cannot_see_gets_no_answer():
    model = {"m_c": 0, "m_v": 1, "pool": 2, "tau_bar": 0.3, "dwell": "gamma", "dwell_cv": 2}
    result = ts.estimate(**model, g_thy=18, z_f=0, g_act=3e-6)
    assert result.status == ts.Status.NO_ANSWER


@pytest.mark.parametrize("g_thy", [0, 1e-9])
def test_composition_without_survivors_is_no_failure(g_thy):
    model = TINY | {"g_thy": g_thy, "tau_bar": 1, "z_f": 10, "g_act": 1, "composition": True}
    assert ts.estimate(**model, method="ss", samples=100).status == ts.Status.NO_ANSWER


@pytest.mark.parametrize(
    "model",
    [
        {"m_c": 10, "m_v": 20, "z_v": 5, "steps": 2.67, "pool": 20, "g_thy": 315, "g_act": 300},
        {"m_c": 3, "m_v": 5, "z_c": 5, "z_v": 500, "tau_bar": 0.3, "g_thy": 300, "g_act": 200},
        {"m_c": 10, "m_v": 200_000, "z_v": 0.002, "steps": 2.67, "g_act": 300},
    ],
    ids=str,
)
def test_the_histogram_of_a_narrow_class_shows_no_lattice(model):
    point, samples = model | {"z_f": 1000, "composition": True}, 400_000
    exact = ts.estimate(**point, method="exact")
    sampled = ts.estimate(**point, samples=samples, seed=1)
    gaps = np.abs((exact.histogram - sampled.histogram).cumsum(axis=1))
    assert gaps.max() < 2.5 / math.sqrt(sampled.effective_samples)  # Kolmogorov's, at 1e-5.


def test_a_pool_that_is_all_shown_is_the_plain_law_cut_off():
    below, beyond = ts.theory.probability(0, [130, 140])
    model = {"g_thy": 140, "rounds": 100, "pool": 1500, "z_f": 0, "g_act": 130}
    exact = ts.estimate(**model, method="exact")
    assert exact.survival == pytest.approx(1 - beyond, rel=1e-7)
    assert exact.estimate == pytest.approx((below - beyond) / (1 - beyond), rel=1e-6)
    assert_agree(ts.estimate(**model, samples=10**6, seed=1), exact)
    assert ts.estimate(**model | {"g_act": 140}).estimate == 0


@pytest.mark.slow
def test_a_tiny_system_agrees_with_enumerating_its_presenting_cells():
    rng, size, rounds = np.random.default_rng(3), 200_000, 7

    def rates(count):
        times = rng.exponential(0.15, (size, count))
        return np.exp(-1 / times) / times

    shown = np.array([np.isin(range(6), chosen) for chosen in combinations(range(6), 3)])
    totals = 100 * rates(2).sum(axis=1, keepdims=True) + 80 * rates(6) @ shown.T
    lives = (totals < 40).mean(axis=1) ** rounds
    activations = ((1 - 60 / 440) * totals + 60 * rates(1) >= 35).mean(axis=1)
    truth = (lives * activations).sum() / lives.sum()
    error = (lives * (activations / truth - 1)).std() / lives.mean() / size**0.5

    model = {"m_c": 2, "z_c": 100, "m_v": 3, "z_v": 80, "pool": 6, "tau_bar": 0.15, "g_thy": 40}
    for method, samples in (("is", 50_000), ("ss", 300_000)):
        result = ts.estimate(
            **model, rounds=rounds, z_f=60, g_act=35, method=method, samples=samples, seed=1
        )
        assert errors_apart(result, truth, error) < STANDARD_ERRORS
        spread = math.hypot(result.survival_error, lives.std() / size**0.5)
        assert abs(result.survival - lives.mean()) < STANDARD_ERRORS * spread


@pytest.mark.parametrize("variant", ["basic", "extended"])
@pytest.mark.parametrize("pool", [20, 100, math.inf])
@pytest.mark.slow
def test_the_literal_simulation_agrees(variant, pool):
    model = TINY | {"variant": variant, "pool": pool, "rounds": 5, "z_f": 500, "g_act": 20}
    literal = ts.estimate(**model, method="ss", samples=50_000, seed=1)
    assert_agree(ts.estimate(**model, samples=10_000, seed=1), literal)


def test_composition_given_survival_agrees_in_three_methods():
    model = TINY | {"rounds": 5, "z_f": 500, "g_act": 15, "composition": True, "seed": 1}
    exact = ts.estimate(**model, method="exact")
    for method in ("is", "ss"):
        result = ts.estimate(**model, method=method, samples=100_000)
        gap = np.abs(result.conditional_mean - exact.conditional_mean)
        assert (gap < STANDARD_ERRORS * result.conditional_mean_error).all()
    unselected = ts.estimate(**model | {"g_thy": math.inf}, method="exact")
    assert exact.conditional_mean[0] < 0.7 * unselected.conditional_mean[0]


@pytest.mark.slow
@sample_and_scan("seeds", 200, 1000)
def test_intervals_of_the_ratio_cover_at_their_rate(seeds):
    # Copy numbers that hardly vary make `is` sample T-cells where `exact` has the answer.
    model = TINY | NEARLY_FIXED | {"rounds": 40, "z_f": 0, "g_act": 25}
    truth = ts.estimate(**model | {"variant": "basic"}, method="exact")
    results = [ts.estimate(**model, samples=1000, seed=seed) for seed in range(seeds)]
    ends = np.array([result.confidence_interval() for result in results])
    survived = [abs(r.survival - truth.survival) < 1.96 * r.survival_error for r in results]
    assert not any(result.unreliable for result in results)
    for covered in ((ends[:, 0] < truth.estimate) & (truth.estimate < ends[:, 1]), survived):
        assert abs(np.mean(covered) - 0.95) < 3.5 * math.sqrt(0.95 * 0.05 / seeds)


def test_a_population_that_rests_on_a_few_t_cells_is_flagged():
    result = ts.estimate(**POOL_1000, z_f=0, g_act=350, samples=60, seed=1)
    assert result.unreliable
    assert result.confidence_interval()[1] == 1


@pytest.mark.parametrize(
    "how",
    [{}, {"method": "exact"}, {"pool": 15_000, "samples": 300}, {"method": "ss", "samples": 100}],
    ids=str,
)
def test_where_almost_none_survives_the_cell_says_what_to_change(how):
    result = ts.estimate(z_f=0, g_act=100, g_thy=30, rounds=100, seed=1, **how)
    assert result.status == ts.Status.NO_ANSWER
    assert math.isnan(result.estimate)
    assert result.survival < 1e-6
    assert "Raise g_thy, or lower rounds" in str(result)


@pytest.mark.parametrize("pool", [1500, 15_000, math.inf])
def test_a_thymus_far_below_every_total_leaves_none(pool):
    result = ts.estimate(z_f=0, g_act=100, steps=2.67, g_thy=140, pool=pool, samples=100, seed=1)
    assert (result.status, result.survival) == (ts.Status.NO_ANSWER, 0)


@pytest.mark.parametrize(("z_f", "g_act"), [(0, 139.999), (3, 140), (300, 140), (100, 176)])
@pytest.mark.slow
def test_exact_follows_the_abrupt_end_of_a_survivors_total(z_f, g_act):
    def surviving(time):
        needed = (g_act - z_f * math.exp(-1 / time) / time) / (1 - z_f / 100_000)
        tails = ts.theory.probability(0, [min(needed, 140), 140])
        return (tails[0] - tails[1]) / (1 - tails[1]) * math.exp(-time / 0.04) / 0.04

    points = np.geomspace(0.02, 1.2, 12)
    truth = quad(surviving, 0, 2, points=points, epsabs=0, epsrel=1e-7, limit=200)[0]
    result = ts.estimate(z_f=z_f, g_act=g_act, g_thy=140, pool=1500, method="exact")
    assert result.estimate == pytest.approx(truth, rel=1e-6)
    assert result.relative_error < 1e-7


def test_the_chosen_step_leaves_a_bias_below_three_in_a_thousand(monkeypatch):
    """The same T-cells, on a lattice that is three times as fine."""
    systems = [
        build_system(Point(**POOL_1000, n=51, z_f=z_f, g_act=g_act))
        for z_f, g_act in ((0, 150), (0, 250), (0, 355), (500, 380))
    ]
    design = design_for(systems[0].selection)
    step, atoms = design.responses.step, RateAtoms.of

    def same_atoms(antigens, own_step):
        rates, chances = atoms(antigens, step / 3)
        return RateAtoms(rates * step / 3 / own_step, chances)

    monkeypatch.setattr(RateAtoms, "of", same_atoms)

    def probabilities(finer):
        responses = Responses(systems[0].selection, step / finer)
        fitted = design._replace(responses=responses, reach=design.reach * finer)
        t_cells, _ = Repertoire(responses, [], []).draw(np.random.default_rng(1), 1500)
        totals = responses.totals(t_cells, math.ceil(400 / responses.step))
        lives, tails = responses.lives(totals.thymus).chances, totals.upper
        for first, weights, certain in (readout_for(system, fitted) for system in systems):
            reached = certain + tails[:, first - responses.origin :][:, : weights.size] @ weights
            yield (lives * reached).sum() / lives.sum()

    chosen, fine = (np.array([*probabilities(finer)]) for finer in (1, 3))
    assert 1e-14 < fine.min() < 2e-13
    assert 0 < np.abs(chosen / fine - 1).max() < 0.003


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"method": "exact", "pool": 15_000}, "use 'is'"),
        ({"method": "exact", "variant": "extended"}, "use 'is'"),
        ({"method": "is_terms"}, "use 'is', 'exact' or 'ss'"),
        ({"method": "is_hybrid"}, "use 'is', 'exact' or 'ss'"),
        ({"method": "ldt"}, "use 'is', 'exact' or 'ss'"),
        ({"method": "ss", "pool": 1e9}, "'is'"),
        ({"composition": True, "pool": [1500, 2000]}, "pool of inf or m_v"),
        ({"pool": 1499}, "at least m_v = 1500"),
        ({"pool": 5000, "peptides": [10, 20]}, "leave it out"),
    ],
    ids=str,
)
def test_what_is_not_supported_is_refused_with_what_to_use(keys, advice):
    with pytest.raises(ValueError, match=advice):
        ts.Sweep(z_f=0, g_act=200, g_thy=[140, math.inf], **keys)
