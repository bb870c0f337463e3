"""The thresholds at which a calibrated cell is computed."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.model.parameters import Point

NODES = np.array([-1.0, 0.0, 1.0])  # In steps, around a threshold that samples are to move.


class Reason(IntEnum):
    """Why a cell has no thresholds. The numbers are those of a cube's variable."""

    NONE = 0
    G_THY_UNRESOLVED = 1
    G_ACT_UNRESOLVED = 2
    LAW_ENDS = 3
    NO_SURVIVORS = 4


class Anchor(NamedTuple):
    """A threshold with a step of 0 is exact, and steps are those of its logarithm."""

    g_thy: float = math.nan
    thymic_step: float = 0.0
    g_act_below: float = math.nan
    g_act: float = math.nan
    g_act_above: float = math.nan
    """The three go with the `NODES` of g_thy."""
    activation_step: float = 0.0
    reason: float = Reason.NONE
    deleted: float = 0.0
    p_self: float = 0.0

    @classmethod
    def from_numbers(cls, numbers: Floats) -> "Anchor | None":
        return cls(*numbers.tolist()) if numbers.any() else None

    @property
    def is_sampled(self) -> bool:
        return bool(self.thymic_step or self.activation_step)

    @property
    def g_acts(self) -> Floats:
        return np.array([self.g_act_below, self.g_act, self.g_act_above])

    @property
    def values(self) -> dict[str, float]:
        """The variables of the cube that need no samples."""
        values = {"reason": self.reason}
        for name, step in (("g_thy", self.thymic_step), ("g_act", self.activation_step)):
            if not (step or math.isnan(value := getattr(self, name))):
                values |= {name: value, f"{name}_error": 0.0}
        return values

    def plain(self, point: Point, row: int = 1, column: int = 1) -> Point:
        """With thresholds as a user would give them: the anchor's, or those at other `NODES`."""
        g_act = float(self.g_acts[row]) if self.p_self else point.g_act
        return point.replace(
            g_thy=self.g_thy * math.exp(self.thymic_step * (row - 1)),
            g_act=g_act * math.exp(self.activation_step * (column - 1)),
            deleted=0.0,
            p_self=0.0,
        )
