"""A known antigen, the occupancy, many meetings, and a thymus that misses part of self."""

import math
from itertools import combinations

import numpy as np
import pytest
from scipy import integrate, stats

import tcellsweep as ts
from support import STANDARD_ERRORS, assert_same_bits, reference_rows

TINY = {"m_c": 5, "m_v": 20, "z_v": 200}
LAWS = {
    "exponential": ({}, stats.expon(scale=0.04)),
    "long": ({"tau_bar": 30}, stats.expon(scale=30)),
    "gamma": ({"dwell": "gamma", "dwell_cv": 2}, stats.gamma(0.25, scale=0.16)),
    "lognormal": (
        {"dwell": "lognormal"},
        stats.lognorm(math.sqrt(math.log(2)), scale=0.04 / math.sqrt(2)),
    ),
}


def is_near(result, truth, error=0.0):
    return abs(result.estimate / truth - 1) < STANDARD_ERRORS * math.hypot(
        result.relative_error, error
    )


@pytest.mark.parametrize(("keys", "truth"), reference_rows("life.csv"))
def test_every_reference_row_holds(keys, truth):
    other = "exact" if truth["source"] == "integration" else "ss"
    for method, samples in (("is", 1500), (other, 5000)):
        found = ts.estimate(**keys, method=method, samples=samples, seed=1)
        assert is_near(found, truth["probability"], truth["relative_error"])
        spread = math.hypot(found.survival_error, truth["survival_error"])
        assert abs(found.survival - truth["survival"]) <= STANDARD_ERRORS * spread
    if other == "exact":
        assert found.estimate == pytest.approx(truth["probability"], rel=truth["relative_error"])


def test_meetings_are_not_independent():
    once, life = (ts.theory.probability(0, 350, meetings=count) for count in (1, 1000))
    assert life == pytest.approx(2.1361077e-05, rel=3e-6)
    independent = -math.expm1(1000 * math.log1p(-once))
    assert independent > 50 * life
    assert not is_near(ts.estimate(z_f=0, g_act=350, meetings=1000, seed=1), independent)


@pytest.mark.parametrize("model", [{}, {"m_c": 0}, {"steps": 3, "signal": "occupancy"}, {"n": 776}])
def test_meetings_are_the_rounds_of_a_thymus_at_g_act(model):
    for count in (2, 1000, 10**6):
        g = ts.theory.thymic_threshold(0.9, rounds=count, **model)
        assert ts.theory.probability(0, g, meetings=count, **model) == pytest.approx(0.1, rel=1e-6)


@pytest.mark.parametrize(
    "model", [{"pool": 60}, {"variant": "extended"}, {"pool": 20, "variant": "extended"}]
)
def test_that_holds_for_sampled_t_cells_too(model):
    life = ts.estimate(**TINY, **model, z_f=0, g_act=30, meetings=50, seed=1, samples=4000)
    thymus = ts.estimate(**TINY, **model, z_f=0, g_act=0, g_thy=30, rounds=50, seed=2, samples=4000)
    assert is_near(life, 1 - thymus.survival, thymus.survival_error / (1 - thymus.survival))


@pytest.mark.parametrize("signal", ["rate", "occupancy"])
def test_a_known_antigen_shifts_the_threshold_of_self(signal):
    z_f, tau_f, g_act = np.array([[0], [300], [3000]]), np.array([0.05, 0.3, 4]), 250
    known = z_f * np.exp(-1 / tau_f) / (tau_f if signal == "rate" else 1)
    shifted = np.maximum(0, (g_act - known) / (1 - z_f / 100_000))
    found = ts.theory.probability(z_f, g_act, tau_f=tau_f, signal=signal)
    np.testing.assert_allclose(found, ts.theory.probability(0, shifted, signal=signal), rtol=1e-7)
    for method in ("is", "is_terms", "is_hybrid", "ss"):
        keys = {"z_f": 3000, "tau_f": 0.3, "signal": signal, "n": 3102, "seed": 1, "samples": 500}
        keys["g_act"] = 425 if signal == "rate" else 125
        assert is_near(
            ts.estimate(**keys, method=method), ts.estimate(**keys, method="exact").estimate
        )


@pytest.mark.parametrize("method", ["is", "ss", "exact"])
def test_a_known_antigen_that_displaces_all_of_self_decides_alone(method):
    keys = {"z_f": 100_000, "tau_f": 1, "meetings": 10, "g_thy": 140, "method": method}
    assert [ts.estimate(**keys, g_act=g).estimate for g in (36_000, 37_000)] == [1, 0]


@pytest.mark.parametrize("method", ["is", "ss", "exact"])
def test_the_composition_has_the_known_antigen(method):
    keys = {"composition": True, "seed": 1, "samples": 4000}
    known = 100 / math.e
    found = ts.estimate(**keys, z_f=100, tau_f=1, g_act=150, method=method)
    alone = ts.estimate(**keys, z_f=0, g_act=(150 - known) / 0.999, method="exact")
    gaps = abs(found.conditional_mean - 0.999 * alone.conditional_mean - [0, 0, known])
    assert (gaps < STANDARD_ERRORS * found.conditional_mean_error + 1e-4).all()
    assert found.bin_edges[2, 0] <= known * (1 + 1e-12) < found.bin_edges[2, 1]
    share = ts.theory.probability(0, 150 / 0.999) / alone.estimate
    error = math.sqrt(found.self_sufficient_squared_relative_error)
    assert abs(found.self_sufficient / share - 1) < STANDARD_ERRORS * error + 1e-7


@pytest.mark.parametrize("steps", [2.67, math.inf])
@pytest.mark.parametrize("name", LAWS)
def test_one_occupancy_reaches_up_to_its_copies(name, steps):
    model, law = LAWS[name]
    keys = model | {"m_c": 1, "m_v": 0, "z_c": 100, "z_f": 0, "signal": "occupancy", "steps": steps}
    for time in (0.2, 1, 5, 60):
        share = math.exp(-1 / time) if steps == math.inf else (1 + 1 / (steps * time)) ** -steps
        truth = law.logsf(time) / math.log(10)
        for method in ("exact", "is"):
            found = ts.estimate(**keys, g_act=100 * share, method=method, seed=1, samples=2000)
            error = math.hypot(found.relative_error, 1e-8 * abs(truth))
            assert abs(found.log10_estimate - truth) * math.log(10) < STANDARD_ERRORS * error
    assert ts.estimate(**keys, g_act=100).estimate == 0


@pytest.mark.parametrize("name", LAWS)
def test_two_occupancies_agree_with_quadrature(name):
    model, law = LAWS[name]
    keys = model | {"m_c": 1, "m_v": 1, "z_c": 100, "z_v": 60, "signal": "occupancy"}
    for g_act in (30, 110, 150):

        def density(log_time, g_act=g_act):
            needed = (g_act - 60 * math.exp(-math.exp(-log_time))) / 100
            rest = 1.0 if needed <= 0 else 0.0 if needed >= 1 else law.sf(-1 / math.log(needed))
            return law.pdf(math.exp(log_time)) * math.exp(log_time) * rest

        ends = np.append(-200, np.linspace(-6, 12, 37))
        truth = sum(
            integrate.quad(density, *ends[i : i + 2], epsabs=0, epsrel=1e-8)[0] for i in range(37)
        )
        assert ts.theory.probability(0, g_act, **keys) == pytest.approx(truth, rel=2e-5)


def test_a_tiny_life_agrees_with_enumeration():
    """Every choice of 2 from the pool of 5 is gone through, for T-cells that are drawn plainly."""
    rng, size = np.random.default_rng(1), 200_000
    times = rng.exponential(0.3, (size, 7))
    rates = np.exp(-1 / times) / times
    lifelong, pool, foreign = 30 * rates[:, 0], 20 * rates[:, 1:6], 10 * rates[:, 6]

    def totals(seen):
        pairs = combinations(range(seen), 2)
        return np.array([lifelong + pool[:, i] + pool[:, j] for i, j in pairs])

    lives = (totals(3) < 14).mean(axis=0) ** 4
    active = 1 - (6 / 7 * totals(5) + foreign < 15).mean(axis=0) ** 6
    truth = (lives * active).sum() / lives.sum()
    error = (lives * (active - truth)).std() / math.sqrt(size) / lives.mean() / truth
    keys = {"tau_bar": 0.3, "m_c": 1, "z_c": 30, "m_v": 2, "z_v": 20, "z_f": 10, "g_act": 15}
    keys |= {"g_thy": 14, "rounds": 4, "pool": 5, "thymic_coverage": 0.6, "meetings": 6, "seed": 1}
    for method, samples in (("is", 4000), ("ss", 200_000)):
        assert is_near(ts.estimate(**keys, method=method, samples=samples), truth, error)


def test_at_their_defaults_they_change_no_bit_and_no_cube(path, client):
    keys = TINY | {"z_f": [0, 300], "g_act": 30, "g_thy": [25, math.inf], "pool": 100, "seed": 1}
    keys["samples"] = 200
    defaults = {"tau_f": None, "signal": "rate", "meetings": 1, "thymic_coverage": 1}
    assert ts.Sweep(**keys, **defaults).to_dict() == ts.Sweep(**keys).to_dict()
    plain = ts.run(ts.Sweep(**keys, **defaults), path, client=client)
    assert (plain.attrs["format_version"], defaults.keys() & plain.coords.keys()) == (2, set())

    axes = {"signal": ["rate", "occupancy"], "meetings": [1, 9], "thymic_coverage": [0.5, 1]}
    grown, fresh = (
        ts.run(ts.Sweep(**keys, **axes), at, client=client)
        for at in (path, path.with_name("fresh"))
    )
    assert_same_bits(grown, fresh)
    assert_same_bits(fresh.sel(signal="rate", meetings=1, thymic_coverage=1, drop=True), plain)
    with pytest.raises(ts.CubeError, match="a known tau_f"):
        ts.run(ts.Sweep(**keys, tau_f=1), path, client=client)


@pytest.mark.parametrize(
    "keys", [{"method": "exact"}, {"pool": 3000, "samples": 300}, {"method": "ss", "samples": 5}]
)
def test_a_map_of_doses_and_dwell_times_has_the_bits_of_its_points(keys, path, client):
    keys |= {"g_thy": 140, "rounds": 10, "meetings": 20, "g_act": 200, "seed": 1}
    cube = ts.run(ts.Sweep(**keys, z_f=[0, 200, 900], tau_f=[0.2, 1]), path, client=client)
    for row in cube.tcell.table().itertuples():
        assert ts.estimate(**keys, z_f=row.z_f, tau_f=row.tau_f).estimate == row.estimate


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"thymic_coverage": 0.5}, "needs selection and a finite pool"),
        ({"thymic_coverage": 0.5, "g_thy": 140}, "needs selection and a finite pool"),
        (
            {"thymic_coverage": 0.5, "pool": 9000, "meetings": 9},
            "needs selection and a finite pool",
        ),
        (
            {"thymic_coverage": 0.5, "deleted": 0.5, "pool": 2000},
            "leaves the thymus 1,000 antigens",
        ),
        ({"meetings": 9, "pool": 2000, "method": "exact"}, "use 'is'"),
        ({"meetings": 9, "method": "is_terms"}, "use 'is', 'exact' or 'ss'"),
        ({"meetings": 1e7, "method": "ss"}, "at most 1,000,000; use 'is'"),
        ({"meetings": [1, 9], "composition": True}, "needs one meeting"),
        ({"tau_f": 0}, "tau_f = 0"),
        ({"models": {"a": {"tau_f": 1}, "b": {}}}, "model 'b': tau_f is missing"),
    ],
)
def test_what_cannot_be_done_is_refused_before_the_run(keys, message):
    with pytest.raises(ValueError, match=message):
        ts.Sweep(z_f=0, g_act=100, **keys)
