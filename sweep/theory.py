"""The model's own functions: probabilities, thresholds and laws, without a cluster."""

from tcellsweep.analysis.theory import (
    activation_threshold,
    cumulant,
    probability,
    rate_distribution,
    stimulation_rate,
    thymic_threshold,
)

__all__ = [
    "activation_threshold",
    "cumulant",
    "probability",
    "rate_distribution",
    "stimulation_rate",
    "thymic_threshold",
]
