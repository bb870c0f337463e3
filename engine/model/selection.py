"""Negative selection in the thymus, which the paper's section 6 names as the next step.

A T-cell keeps its dwell time for each self antigen for life. It meets `rounds` presenting cells
without foreign antigen, and dies if one stimulates it with `threshold` or more. Every presenting
cell shows all constitutive antigens, and its own choice of the variable ones from a pool. The
thymus may show only a part of that pool. A survivor then has `meetings` chances to activate.
"""

import math
from dataclasses import dataclass

from tcellsweep.engine.model.antigens import CONSTITUTIVE, VARIABLE, AntigenClass
from tcellsweep.engine.model.copies.base import is_fixed


@dataclass(frozen=True)
class Selection:
    """The classes are those of a cell in the thymus, where q = 1; None where one adds nothing.

    With several meetings it matters what a T-cell keeps, even if the threshold is infinite.
    """

    threshold: float
    rounds: int
    pool: float
    constitutive: AntigenClass | None
    variable: AntigenClass | None
    unseen: int = 0
    """The antigens of the pool that the thymus never shows."""
    meetings: int = 1

    @property
    def has_thymus(self) -> bool:
        return self.threshold < math.inf

    @property
    def lifelong(self) -> dict[int, AntigenClass]:
        """The classes whose antigens are the same on every presenting cell."""
        whole_pool = self.variable if self.variable and self.pool == self.variable.count else None
        classes = {CONSTITUTIVE: self.constitutive, VARIABLE: whole_pool}
        return {row: antigens for row, antigens in classes.items() if antigens}

    @property
    def fresh(self) -> AntigenClass | None:
        """The class whose antigens the T-cell never meets twice."""
        return self.variable if self.pool == math.inf else None

    @property
    def pooled(self) -> AntigenClass | None:
        """The class whose antigens are drawn from the pool, without replacement."""
        return (
            self.variable if self.variable and self.variable.count < self.pool < math.inf else None
        )

    @property
    def classes(self) -> dict[int, AntigenClass]:
        return {row: c for row, c in enumerate([self.constitutive, self.variable]) if c}

    @property
    def depends_on_one_total(self) -> bool:
        """Whether a lifelong total of a is survived with P(fresh < threshold - a)^rounds."""
        return not self.pooled and all(is_fixed(c.copies) for c in self.lifelong.values())
