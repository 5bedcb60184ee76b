"""The package's exceptions and its warning."""


class RepodError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(RepodError, ValueError):
    """A mistake in what the caller passed: a law, a parameter, a point, an option or a file."""


class NumericalError(RepodError, ArithmeticError):
    """A solve that did not converge, or a map that folded."""


class AccuracyWarning(UserWarning):
    """A result was produced, but is less trustworthy than was asked for."""

    missed_tolerance = False
    """Whether an error is known to be over its tolerance; `repod solve` then exits with 1."""
