"""The tolerances that all paths share, and what they raise when one cannot be kept."""

WANTED_ERROR = 3e-8  # Relative, of `exact`: seven digits.
LARGEST_ERROR = 1e-5  # Beyond it `exact` has no answer.
UNSEEN_ERROR = 1e-9  # Of the quadrature, which a shorter step does not reveal.
# Between two steps of a sampler's lattice. A step three times as long has about nine times the
# bias, so this leaves 5e-5 as a rule, and 2e-4 where it only falls in proportion to the step.
SAMPLER_GAP = 4e-4
LARGEST_BIAS = 0.1  # Beyond it a lattice says next to nothing, and a sampled cell has no answer.
FEWEST_SURVIVORS = 1e-6  # Below it, the lattice's rounding would show in what is left.
SMALLEST_TAIL = 1e-280  # Of an untilted lattice, whose parts underflow soon after.


class NoAnswerError(ArithmeticError):
    """The probability exists, but cannot be computed to an accuracy worth reporting."""


class TooFineError(NoAnswerError):
    """The step asks for more points or atoms than a cell is allowed."""
