"""Why a law gives no number."""


class NoAnswerError(ArithmeticError):
    """The probability exists, but cannot be computed to an accuracy worth reporting."""


class TooFineError(NoAnswerError):
    """The step asks for more points or atoms than a cell is allowed."""
