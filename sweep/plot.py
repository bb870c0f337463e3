"""Matplotlib plots of a cube, or of any selection from one.

Each function takes axes and returns them. Without axes it makes a figure, with a panel for each
value of the dimensions that it does not draw, and then returns an array of axes.
"""

from tcellsweep.analysis.plot.comparisons import discrimination, roc, survival
from tcellsweep.analysis.plot.histograms import composition, joint_composition
from tcellsweep.analysis.plot.limits import detection_limit, potency
from tcellsweep.analysis.plot.lines import (
    activation_curves,
    dose_response,
    scaling,
    self_sufficient,
    squared_relative_error,
)
from tcellsweep.analysis.plot.maps import probability_map

__all__ = [
    "activation_curves",
    "composition",
    "detection_limit",
    "discrimination",
    "dose_response",
    "joint_composition",
    "potency",
    "probability_map",
    "roc",
    "scaling",
    "self_sufficient",
    "squared_relative_error",
    "survival",
]
