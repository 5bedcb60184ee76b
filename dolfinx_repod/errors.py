"""The package's exceptions, its warning, and the words in which they name an option."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_spellings: ContextVar[Mapping[str, str] | None] = ContextVar("spellings", default=None)


def spell(keyword: str, otherwise: str = "") -> str:
    """An option as the caller writes it, for a message: its flag, or in Python the keyword."""
    return (_spellings.get() or {}).get(keyword, otherwise or keyword)


@contextmanager
def use_spellings(spellings: Mapping[str, str]) -> Iterator[None]:
    """Within the block, messages name these keywords in other words."""
    token = _spellings.set(spellings)
    try:
        yield
    finally:
        _spellings.reset(token)


@contextmanager
def blame(culprit: object) -> Iterator[None]:
    """Within the block, an `InputError` begins with the `culprit`, such as a file's name."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{culprit}: {error}") from None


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
