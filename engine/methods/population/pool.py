"""The variable antigens of the body, of which each presenting cell shows some."""

from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.methods.population.atoms import RateAtoms
from tcellsweep.engine.methods.population.lifelong import copy_law
from tcellsweep.engine.model.antigens import AntigenClass


class Pool(NamedTuple):
    """Sizes are in units of the lattice's step. An antigen is large if its mean term is one."""

    atoms: RateAtoms
    number: int
    shown: int
    copies: Floats
    chances: Floats
    cumulants: Floats
    """The first three of Z."""

    @classmethod
    def of(cls, antigens: AntigenClass, number: float, step: float) -> "Pool":
        (copies, chances), mean = copy_law(antigens, step), antigens.copies.mean
        central = [(chances * (copies - mean) ** power).sum() for power in (2, 3)]
        atoms, cumulants = RateAtoms.of(antigens, step), np.array([mean, *central])
        return cls(atoms, int(number), antigens.count, copies, chances, cumulants)

    @property
    def share(self) -> float:
        return self.shown / self.number

    @property
    def sizes(self) -> Floats:
        return np.asarray(self.atoms.rates * self.cumulants[0])

    @property
    def large(self) -> float:
        """How many of a T-cell's antigens are, on average."""
        return float(self.number * self.atoms.chances[self.sizes >= 1].sum())

    @property
    def lumped_fourth_moment(self) -> float:
        """Summed over the small antigens that a presenting cell shows."""
        return float(self.shown * (self.atoms.chances * self.sizes**4)[self.sizes < 1].sum())
