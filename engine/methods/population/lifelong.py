"""The antigens that every presenting cell shows, and the law of their total for one T-cell.

The T-cell keeps its rates, and only the copy numbers vary. Terms in which that is small beside the
step are lumped, and keep their sum's first three cumulants. Each other one is convolved in.
"""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import Floats, kernel
from tcellsweep.engine.laws.convolution.tails import convolve
from tcellsweep.engine.methods.population.atoms import Counts, RateAtoms
from tcellsweep.engine.methods.population.lumps import Sides, add_moved, lump, spread_term
from tcellsweep.engine.model.antigens import AntigenClass

_MOST_ONE_BY_ONE = 4096  # Equal antigens. More are drawn as counts of the atoms.
_BLOCKS_PER_OCTAVE = 2  # Of a table's copy numbers.
_LUMPED = 0.12  # Rate^4 times the variance of Z, which bounds a term's fourth cumulant.
_NO_MASS = 1e-40  # Below what a lump neglects.
_NONE = np.empty(0)


class Block(NamedTuple):
    """Antigens of about the same mean copy number. A T-cell has a column for each, or each atom."""

    atoms: RateAtoms
    number: int
    copies: float
    laws: Counts
    """For each column, its law of Z."""
    is_counted: bool


class CopyLaws(NamedTuple):
    cumulants: Floats
    """The first three, as a row for each law."""
    values: Floats
    chances: Floats
    ends: Counts
    """Law i lies between ends[i] and ends[i + 1]; it is left out if it is always lumped."""


class LifelongTerms(NamedTuple):
    """A row for each T-cell: it has numbers[i] antigens at rates[i]."""

    rates: Floats
    numbers: Counts


class Lifelong:
    def __init__(self, classes: Iterable[AntigenClass], step: float) -> None:
        self.blocks: list[Block] = []
        cumulants, laws = [np.empty((0, 3))], list[tuple[Floats, Floats]]()
        for antigens, means, counts in _blocks(classes):
            atoms, total = RateAtoms.of(antigens, step), int(counts.sum())
            is_counted = means.size == 1 and total > _MOST_ONE_BY_ONE
            columns = [atoms.rates.size] if is_counted else counts
            largest = antigens.row(means[-1], 1)
            own = np.repeat(len(laws) + np.arange(means.size), columns)
            self.blocks.append(Block(atoms, total, float(means[-1]), own, is_counted))
            cumulants.append(_cumulants(largest, means))
            for mean, variance in cumulants[-1][:, :2]:
                is_needed = atoms.rates.max() ** 4 * variance >= _LUMPED
                laws.append(copy_law(largest.row(mean, 1), step) if is_needed else (_NONE, _NONE))
        ends = np.cumsum([0, *(values.size for values, _ in laws)])
        values, chances = (np.concatenate([_NONE, *(law[i] for law in laws)]) for i in (0, 1))
        self.copy_laws = CopyLaws(np.concatenate(cumulants), values, chances, ends)
        self._laws = np.concatenate([np.empty(0, np.int64), *(b.laws for b in self.blocks)])
        self.columns = self._laws.size
        self.noise = self._expected(2, np.inf)
        """The variance of a T-cell's total, on average."""
        self.lost_fourth_cumulant = self._expected(4, _LUMPED)

    def add(self, terms: LifelongTerms, variable: Sides, out: Sides) -> None:
        """Add each T-cell's total to its row of `variable`, or to the one row that all share."""
        _add(terms, self._laws, self.copy_laws, variable, out)

    def _expected(self, power: int, below: float) -> float:
        """The sum of rate^power times the variance of Z, over the terms in which that is small."""
        total = 0.0
        for atoms, count, _, laws, _ in self.blocks:
            terms = atoms.rates**power * self.copy_laws.cumulants[laws, 1].mean()
            total += count * float((atoms.chances * terms)[terms < below].sum())
        return total


def copy_law(antigens: AntigenClass, step: float) -> tuple[Floats, Floats]:
    values, (chances,) = antigens.copies.tilted_laws(np.zeros(1), step / antigens.cap)
    return values, chances


def _blocks(classes: Iterable[AntigenClass]) -> Iterator[tuple[AntigenClass, Floats, Counts]]:
    """Each as a class of equal antigens that is at least as strong, with its rows' own sizes."""
    for antigens in classes:
        if not antigens.rows:
            yield antigens, np.array([antigens.copies.mean]), np.array([antigens.count])
            continue
        means, counts = antigens.rows.values, antigens.rows.counts
        ranks = np.floor(_BLOCKS_PER_OCTAVE * np.log2(means[-1] / means))
        for first, stop in pairwise([0, *np.flatnonzero(np.diff(ranks)) + 1, means.size]):
            largest = antigens.row(means[stop - 1], antigens.count)
            yield largest, means[first:stop], counts[first:stop]


def _cumulants(antigens: AntigenClass, means: Floats) -> Floats:
    values, chances = antigens.copies.quadratures(means / antigens.copies.mean, np.inf)
    central = [(chances * (values - means[:, None]) ** power).sum(axis=1) for power in (2, 3)]
    return np.column_stack([means, *central])


@kernel
def _add(terms: LifelongTerms, laws: Counts, copies: CopyLaws, variable: Sides, out: Sides) -> None:
    for t_cell in range(out.upper.shape[0]):
        shift, masses = _total(terms.rates[t_cell], terms.numbers[t_cell], laws, copies)
        row = t_cell % variable.upper.shape[0]
        start = shift + variable.first - out.first
        add_moved(out.upper[t_cell], variable.upper[row], start, masses, 1.0)
        lower, start = variable.lower[row], out.lower_first - variable.lower_first - shift
        for k in range(out.lower.shape[1]):
            for i in range(min(masses.size, start + k + 1)):
                point = start + k - i
                out.lower[t_cell, k] += masses[i] * (lower[point] if point < lower.size else 1.0)


@kernel
def _total(rates: Floats, numbers: Counts, laws: Counts, copies: CopyLaws) -> tuple[int, Floats]:
    mean = variance = third = 0.0
    is_large = np.zeros(rates.size, np.bool_)
    for i in range(rates.size):
        rate, law = rates[i], laws[i]
        if rate**4 * copies.cumulants[law, 1] < _LUMPED:
            mean += numbers[i] * rate * copies.cumulants[law, 0]
            variance += numbers[i] * rate**2 * copies.cumulants[law, 1]
            third += numbers[i] * rate**3 * copies.cumulants[law, 2]
        else:
            is_large[i] = True
    shift, masses = lump(mean, variance, third)
    for large in np.flatnonzero(is_large):
        own = slice(copies.ends[laws[large]], copies.ends[laws[large] + 1])
        moved, term = spread_term(rates[large], copies.values[own], copies.chances[own])
        for _ in range(numbers[large]):
            wider = np.zeros(masses.size + term.size - 1)
            convolve(term, masses, 0, wider)
            kept = np.flatnonzero(np.abs(wider) > _NO_MASS)
            shift, masses = shift + moved + kept[0], wider[kept[0] : kept[-1] + 1]
    return shift, masses
