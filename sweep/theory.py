"""The model's own functions, for looking at it without sampling."""

from tcellsweep.analysis.theory import cumulant, rate_distribution, stimulation_rate

__all__ = ["cumulant", "rate_distribution", "stimulation_rate"]
