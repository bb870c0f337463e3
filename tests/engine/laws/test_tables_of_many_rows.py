"""A table's background takes every row, and its inversion thins them. They share no lattice."""

import math

import numpy as np
import pytest

import tcellsweep as ts
from tcellsweep.engine.laws.accuracy import NoAnswerError
from tcellsweep.engine.laws.terms.saddlepoint import solve_tilt
from tcellsweep.engine.laws.transform.inversion import invert_tail
from tcellsweep.engine.methods import exact
from tcellsweep.engine.model.copies.binomial import BinomialCopies
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.peptides import PeptideTable
from tcellsweep.engine.model.system import build_system


def random_system(seed):
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(math.log(low), math.log(high))))

    copies = rng.lognormal(math.log(between(1, 200)), rng.uniform(0.3, 2), int(between(100, 3000)))
    copies = np.ceil(copies) if rng.random() < 0.3 else copies
    point = Point(
        peptides=PeptideTable.of(np.split(copies, [rng.integers(copies.size)])),
        variant=rng.choice(["basic", "extended"], p=[0.7, 0.3]),
        p=rng.choice([0.1, 0.5, 0.9]),
        dwell=rng.choice(["exponential", "gamma", "lognormal"]),
        dwell_cv=between(0.5, 2),
        tau_bar=between(0.03, 0.3),
        steps=rng.choice([math.inf, between(2, 10)]),
        z_f=rng.choice([0, copies.sum() * between(0.001, 0.1)]),
    )
    law = solve_tilt(build_system(point))
    return build_system(point.replace(g_act=law.mean + between(0.1, 20) * law.variance**0.5))


def gap_in_stated_errors(seed):
    """NaN where one of the two has no answer."""
    system = random_system(seed)
    logs, errors, thetas = exact.evaluate_many(system, np.array([system.threshold]))
    if math.isnan(logs[0]):
        return math.nan
    assert thetas[0] == pytest.approx(solve_tilt(system).theta, rel=1e-6)
    try:
        inverted, error = invert_tail(solve_tilt(system.capped()))
    except NoAnswerError:
        return math.nan
    return abs(logs[0] - inverted) / (errors[0] + error)


def test_the_background_agrees_with_the_inversion_on_random_tables():
    gaps = np.array([gap_in_stated_errors(seed) for seed in range(8)])
    assert np.isfinite(gaps).sum() >= 6
    assert np.nanmax(gaps) < 1


def test_a_cell_of_a_table_has_the_same_bits_beside_any_other():
    table = np.random.default_rng(1).lognormal(4, 1.5, 400)
    alone = ts.theory.probability(300, 400, peptides=table)
    exact.background_of.cache_clear()
    assert ts.theory.probability(300, [4000, 400], peptides=table)[1] == alone


@pytest.mark.parametrize("deviations", [3, 0.3, 0.03])
@pytest.mark.parametrize(("trials", "p"), [(1, 0.5), (3, 0.9), (400, 0.1), (10**6, 0.5)])
def test_a_quadrature_has_the_binomials_characteristic_function(trials, p, deviations):
    spacing = deviations * math.sqrt(2 * trials * p * (1 - p))
    values, chances = BinomialCopies(2 * trials, p).quadratures(np.array([0.5, 1]), spacing)
    for n, z, chance in zip((trials, 2 * trials), values, chances, strict=True):
        for u in np.array([0.03, 0.3]) / spacing:
            truth = (1 + p * np.expm1(1j * u)) ** n
            assert (chance * np.exp(1j * u * z)).sum() == pytest.approx(truth, abs=1e-8)
