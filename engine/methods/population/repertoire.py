"""The rates of a T-cell's self antigens, and a choice of T-cells that favours the dangerous ones.

W is replaced by atoms: two in each narrow interval, with that interval's first three moments. A
pool of any size is then a row of counts. A share of the T-cells is drawn with large rates made more
likely, by factors that approximate how much each would add to a survivor's far tail.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tcellsweep.engine.compiled import Floats, kernel
from tcellsweep.engine.laws.quadrature import Rates
from tcellsweep.engine.model.antigens import AntigenClass

Counts = NDArray[np.int64]

_MOST_INTERVALS = 2**13


class Atoms(NamedTuple):
    rates: Floats
    chances: Floats

    @classmethod
    def of(cls, antigens: AntigenClass, step: float) -> "Atoms":
        """So narrow that the fourth moments of a presenting cell's terms do not count."""
        width = 1.5 * step * min(1.0, (20 / antigens.count) ** 0.25) / antigens.copies.mean
        width = max(width, antigens.cap / _MOST_INTERVALS)
        law = Rates(antigens.dwell, antigens.stimulation, antigens.cap)
        edges = law.split_panels(law.standard_rule(2048.0).edges, 2)
        rule = law.rule(law.cut_panels(edges, np.arange(width, antigens.cap, width)), 6)
        masses = np.exp(rule.log_masses)
        rates, masses = rule.rates[masses > 1e-200], masses[masses > 1e-200]
        interval = np.unique(rates // width, return_inverse=True)[1]
        mass = np.bincount(interval, masses)
        mean = np.bincount(interval, masses * rates) / mass
        second, third = (
            np.bincount(interval, masses * ((rates - mean[interval]) / width) ** k) / mass
            for k in (2, 3)
        )
        lean = third / (2 * (second := np.maximum(second, 1e-30)))
        reach = np.sqrt(second + lean**2)
        offsets = np.column_stack([lean - reach, lean + reach])
        shares = np.abs(offsets[:, ::-1]) / (2 * reach[:, None])
        chances = (mass[:, None] * shares).ravel()
        return cls(np.maximum(mean[:, None] + width * offsets, 0).ravel(), chances / chances.sum())


class Kind(NamedTuple):
    """Antigens that are drawn alike: the pool, or the lifelong ones of one mean copy number."""

    atoms: Atoms
    number: int
    copies: float
    shown: float
    """The chance that a presenting cell shows one of them."""


class Repertoire:
    """Draws T-cells from a mixture. Its first part, half of it, is the model's own law."""

    def __init__(self, kinds: list[Kind], log_factors: list[list[Floats]]) -> None:
        """`log_factors` has, for each further part, one array over the atoms of each kind."""
        self._kinds, parts = kinds, 1 + len(log_factors)
        self._shares = np.array([1.0, *[1 / len(log_factors) for _ in log_factors]])
        self._shares /= self._shares.sum()
        self._log_ratios = [np.zeros((parts, kind.atoms.rates.size)) for kind in kinds]
        for part, factors in enumerate(log_factors, 1):
            for kind, ratios, factor in zip(kinds, self._log_ratios, factors, strict=True):
                ratios[part] = normalised(factor, kind.atoms.chances)
        self._chances = [
            k.atoms.chances * np.exp(r) for k, r in zip(kinds, self._log_ratios, strict=True)
        ]

    def draw(
        self, rng: np.random.Generator, size: int, only: int | None = None
    ) -> tuple[list[Counts], Floats]:
        """For each kind, every T-cell's counts of the atoms; and the T-cells' weights."""
        sizes = rng.multinomial(
            size, self._shares if only is None else np.eye(self._shares.size)[only]
        )
        logs, drawn = np.tile(np.log(self._shares), (size, 1)), []
        for kind, chances, ratios in zip(self._kinds, self._chances, self._log_ratios, strict=True):
            parts = (
                rng.multinomial(kind.number, p / p.sum(), n)
                for p, n in zip(chances, sizes, strict=True)
            )
            drawn.append(np.concatenate(list(parts)))
            _add_log_ratios(logs, drawn[-1], ratios)
        return drawn, np.exp(-np.logaddexp.reduce(logs, axis=1))


def normalised(log_factors: Floats, chances: Floats) -> Floats:
    """The log ratios of the law that is reweighted by those factors to the law itself."""
    peak = (log_factors + np.log(np.maximum(chances, 1e-300))).max()
    log_total = float(peak + math.log((chances * np.exp(log_factors - peak)).sum()))
    return log_factors - log_total


@kernel
def _add_log_ratios(logs: Floats, counts: Counts, ratios: Floats) -> None:
    for t_cell in range(counts.shape[0]):
        for atom in range(counts.shape[1]):
            if counts[t_cell, atom]:
                for part in range(1, ratios.shape[0]):
                    logs[t_cell, part] += counts[t_cell, atom] * ratios[part, atom]
