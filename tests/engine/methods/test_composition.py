"""The law of the class totals given an activation."""

import math

import numpy as np
import oracles
import pytest
from scipy import special

import tcellsweep as ts
from support import ROOT, STANDARD_ERRORS, TAIL, point_of, read_rows, reference, row_id

CLASSES = ["constitutive", "variable", "foreign"]


def assert_matches(result, row):
    truth = np.array([row[f"mean_{name}"] for name in CLASSES])
    tolerance = STANDARD_ERRORS * result.conditional_mean_error + 1e-5 * truth  # Six digits.
    assert (abs(result.conditional_mean - truth) <= tolerance).all()
    error = math.sqrt(result.self_sufficient_squared_relative_error)
    assert result.self_sufficient == pytest.approx(
        row["self_sufficient"], rel=STANDARD_ERRORS * error, abs=0
    )


@pytest.mark.parametrize("row", TAIL, ids=row_id)
def test_weighted_values_match_the_reference(row):
    assert_matches(ts.estimate(**point_of(row), samples=200_000, composition=True, seed=1), row)


@pytest.mark.parametrize(("method", "g_act"), [("is_terms", 500), ("is_hybrid", 400), ("ss", 100)])
@pytest.mark.slow
def test_other_methods_give_the_same_law(method, g_act):
    row = reference(1500, g_act, "extended")
    result = ts.estimate(**point_of(row), method=method, samples=5000, composition=True, seed=1)
    assert_matches(result, row)


@pytest.mark.parametrize(
    "row",
    read_rows(ROOT / "sweep/paper/printed_tables.csv"),
    ids="{0[z_f]:g}-{0[g_act]:g}-{0[class]}".format,
)
def test_unweighted_values_match_the_papers_tables(row):
    result = ts.estimate(
        z_f=row["z_f"], g_act=row["g_act"], samples=200_000, composition=True, seed=2
    )
    k, paper_hits = CLASSES.index(row["class"]), 10_000 * result.hits / result.samples
    mean, std = result.unweighted_mean[k], result.unweighted_std[k]
    # On the event the paper's variable means lie about 1 above the true ones.
    offset = 1 if row["class"] == "variable" and row["g_act"] else 0
    assert abs(mean + offset - row["mean"]) < STANDARD_ERRORS * std / math.sqrt(paper_hits) + 0.05

    edges = result.unweighted_bin_edges[k]
    fourth = (result.unweighted_histogram[k] * ((edges[1:] + edges[:-1]) / 2 - mean) ** 4).sum()
    std_error = math.sqrt((fourth - std**4) / paper_hits) / (2 * std)
    off = abs(std - row["standard_deviation"]) / std_error
    # One printed value, 42.0, is no sampling accident: brute force below gives ours.
    is_misprint = (row["z_f"], row["g_act"], row["class"]) == (1000, 100, "constitutive")
    assert (off > STANDARD_ERRORS) == is_misprint


def test_the_papers_outlying_spread_against_reweighted_brute_force():
    row = reference(1000, 100)
    totals, threshold = oracles.brute_force(40_000, **point_of(row) | {"n": 1551})
    sums = totals.sum(axis=0)
    weights = np.exp(row["theta"] * sums) * (sums >= threshold)
    weights /= weights.sum()
    squares = (totals[0] - weights @ totals[0]) ** 2
    variance = weights @ squares
    error = math.sqrt(weights**2 @ (squares - variance) ** 2)
    ours = ts.estimate(z_f=1000, g_act=100, samples=10**6, composition=True, seed=1).unweighted_std[
        0
    ]
    assert abs(ours**2 - variance) < STANDARD_ERRORS * error < 42.0**2 - variance


@pytest.mark.parametrize("g_act", [0, 4000])
@pytest.mark.slow
def test_histograms_and_spreads_against_brute_force(g_act):
    point = {"z_f": 600, "g_act": g_act, "n": 62, "variant": "extended", "tau_bar": 0.1}
    totals, threshold = oracles.brute_force(200_000, **point)
    totals = totals[:, totals.sum(axis=0) >= threshold]
    result = ts.estimate(**point, samples=10**6, composition=True, seed=3)
    inverse_size = 1 / totals.shape[1] + 3 / result.effective_samples
    edges = result.bin_edges
    inside = np.clip(totals, edges[:, :1], edges[:, -1:])

    def assert_close(ours, counts):
        shares = counts / counts.sum()
        variance = (np.maximum(ours, shares) + inverse_size) * inverse_size
        assert (abs(ours - shares) < STANDARD_ERRORS * np.sqrt(variance)).all()

    for k in range(3):
        assert_close(result.histogram[k], np.histogram(inside[k], edges[k])[0])
        error = math.sqrt(((totals[k] - totals[k].mean()) ** 2).var() * inverse_size)
        assert abs(result.conditional_std[k] ** 2 - totals[k].var()) < STANDARD_ERRORS * error
    for pair, (a, b) in enumerate([(0, 1), (0, 2), (1, 2)]):
        counts = np.histogram2d(inside[a], inside[b], [edges[a, ::2], edges[b, ::2]])[0]
        assert_close(result.joint_histogram[pair], counts)


@pytest.mark.parametrize("method", ["is", "is_terms", "ss"])
def test_composition_leaves_the_estimate_unchanged(method):
    point = {"z_f": 1000, "g_act": 120, "n": 200, "method": method, "seed": 4}
    assert ts.estimate(**point, composition=True) == ts.estimate(**point)


def test_self_alone_cannot_reach_a_threshold_above_its_own_maximum():
    result = ts.estimate(z_f=90_000, g_act=10_000, composition=True, seed=1)
    assert result.estimate > 0
    assert result.self_sufficient == 0


def test_the_error_of_a_mean_allows_for_jumps_that_were_never_drawn():
    truth = 1000 * 2 / 0.01 * special.k0(2 / math.sqrt(0.01))
    for seed in range(30):
        result = ts.estimate(z_f=1000, g_act=0, tau_bar=0.01, composition=True, seed=seed)
        miss = abs(result.conditional_mean[2] - truth)
        assert miss < STANDARD_ERRORS * result.conditional_mean_error[2]
