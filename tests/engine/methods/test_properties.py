"""What must hold for any model, and for any way of cutting up the samples."""

import math
from functools import reduce
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import special, stats

import tcellsweep as ts
from support import STANDARD_ERRORS, standard_errors_off
from tcellsweep.engine.cells.streams import Batches
from tcellsweep.engine.methods.statistics import alias
from tcellsweep.engine.methods.statistics.tally import Tally

models = st.fixed_dictionaries(
    {
        "z_f": st.sampled_from([0, 30, 400, 1500]),
        "n": st.integers(40, 20_000),
        "variant": st.sampled_from(["basic", "extended"]),
        "tau_bar": st.floats(0.025, 1),
        "z_c": st.integers(100, 800),
        "z_v": st.integers(40, 100),
        "p": st.sampled_from([0.25, 0.5, 1]),
    }
)


def threshold(model, share):
    """Between the mean of G, at 0, and the basic model's maximum, at 1, on a logarithmic scale."""
    mean_rate = 2 / model["tau_bar"] * special.k0(2 / math.sqrt(model["tau_bar"]))
    return (50 * model["z_c"] + 1500 * model["z_v"]) * mean_rate * (math.e * mean_rate) ** -share


@given(models, st.floats(0, 0.8), st.floats(0.01, 0.1))
def test_exact_falls_with_the_threshold(model, share, further):
    near, far = (
        ts.estimate(**model, g_act=threshold(model, s), method="exact")
        for s in (share, share + further)
    )
    assert far.log10_estimate < near.log10_estimate <= 0


@given(models, st.floats(0.05, 0.9), st.floats(0.2, 2))
def test_exact_stays_under_every_chernoff_bound(model, share, factor):
    g_act = threshold(model, share)
    result = ts.estimate(**model, g_act=g_act, method="exact")
    assume(result.log10_estimate != -math.inf)  # Rounded counts can lower the maximum.
    scale = model["n"] / 1551
    types = round(50 * scale) + round(1500 * scale) + (max(1, round(scale)) if model["z_f"] else 0)
    x, theta = g_act * types / (1550 + (model["z_f"] > 0)), factor * result.theta
    assert result.log10_estimate * math.log(10) <= ts.theory.cumulant(theta, **model) - theta * x


@given(models, st.floats(0, 0.9))
def test_is_agrees_with_exact(model, share):
    point = model | {"g_act": threshold(model, share)}
    result = ts.estimate(**point, rel_error=0.01, seed=1)
    truth = ts.estimate(**point, method="exact").log10_estimate
    assert result.status == ts.Status.DONE
    assert standard_errors_off(result, truth) < STANDARD_ERRORS


@given(
    st.lists(st.none() | st.floats(-30, 0), min_size=2, max_size=60),
    st.lists(st.integers(0, 60), max_size=6),
    st.sampled_from([0, -2000]),
)
def test_tallies_merge_to_the_plain_formulas_under_any_split(log_weights, cuts, shift):
    def tally(part):
        return Tally.of_hits(len(part), np.array([w + shift for w in part if w is not None]))

    parts = [log_weights[a:b] for a, b in pairwise([0, *sorted(cuts), None])]
    merged = reduce(Tally.merge, map(tally, parts))
    weights = np.array([0 if w is None else math.exp(w) for w in log_weights])
    assert (merged.samples, merged.hits) == (weights.size, np.count_nonzero(weights))
    if merged.hits:
        expected = weights.var(ddof=1) / weights.size / weights.mean() ** 2
        assert merged.log_estimate - shift == pytest.approx(math.log(weights.mean()), abs=1e-11)
        assert merged.squared_relative_error == pytest.approx(expected, abs=1e-11)


@given(st.integers(1, 2**23), st.integers(1, 10**7))
def test_batches_cover_any_number_of_samples_exactly(largest, samples):
    batches = Batches(largest)
    last = batches.needed_for(samples) - 1
    assert 0 < batches.size(last, samples) <= largest
    assert batches.start(last) + batches.size(last, samples) == samples


def test_each_lane_of_the_generator_is_numpys_sfc64():
    state = alias.fresh_state(np.random.default_rng(1))
    lanes = state.reshape(4, -1).T.copy()
    words = np.empty(100 * len(lanes), np.uint64)
    alias._fill(state, words, words.size)
    for lane, ours in zip(lanes, words.reshape(100, -1).T, strict=True):
        numpys = np.random.SFC64()
        numpys.state = numpys.state | {"state": {"state": lane}}
        assert (numpys.random_raw(100) == ours).all()


def test_an_alias_table_draws_its_law():
    rng = np.random.default_rng(2)
    masses = rng.random(300) * (rng.random(300) < 0.7)
    drawn = alias.draw_indices(alias.alias_table(masses), alias.fresh_state(rng), 10**6)
    counts = np.bincount(drawn.astype(int), minlength=300)
    assert not counts[masses == 0].any()
    assert (
        stats.chisquare(counts[masses > 0], masses[masses > 0] / masses.sum() * 10**6).pvalue > 1e-4
    )
