"""What the driver asks of a source of runs, be that a law's full model or another solver's data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ..errors import NumericalError
from ..online.surrogate import Surrogate
from ..reduction.registration.mapping import FittedMap
from ..types import Array
from .tolerance import Tolerance


class OutOfTime(Exception):
    """Raised inside a run or a solve, and caught by whoever holds the best result so far."""


class Unsuitable(NumericalError):
    """A full model that was not asked for should give way to another, for this reason."""


class Errors(NamedTuple):
    """A model's errors at parameters `mu` (n, P). Each has rows as `Tolerance.compare` gives them.

    `whole` is against the source's truth, and `regression` is the same for that method, if it was
    measured too. The two parts are the runs' own error and the model's distance from them. Those
    may be known at other parameters, or for data not at all. `promise` is the share of the
    tolerance that a projection on the same modes may be expected to use.
    """

    mu: Array
    whole: Array
    discretisation: Array | None = None
    reduction: Array | None = None
    regression: Array | None = None
    promise: float = math.inf


class Source(Protocol):
    """Runs at parameters in a box. Under MPI every method is collective, and all ranks agree.

    A subclass gives the first two methods. The rest suit data, which have no clock and no choice.
    """

    tolerance: Tolerance
    is_judged: bool
    """Whether the model is told if it meets the tolerance. It may only be an aim."""
    truth: str
    """What errors are relative to, in words."""

    def register(self) -> FittedMap:
        """The map that holds the runs' fronts still."""

    def discretise(self, maps: FittedMap) -> Reduction:
        """The runs under that map, on a space that should be fine enough."""

    def report(self, text: str) -> None:
        """Show a line of progress."""
        return

    def fall_back(self, failure: NumericalError) -> None:
        """Make runs in another way from now on, or raise the `failure`."""
        raise failure

    def stop(self) -> str:
        """After `OutOfTime`, let the little work that is left run to its end. Returns the cause."""
        raise TypeError("only a source with a clock runs out of time")

    def draft(self, maps: FittedMap | None) -> Reduction:
        """As `discretise`, but within seconds. There may be no map yet."""
        raise TypeError("only a source with a clock runs out of time")


class Reduction(Protocol):
    """A source's snapshots on one space, under one map. They are added inside a `with` block.

    A subclass gives the first five methods. The rest suit data, which cannot be added to.
    """

    limit: str = "the snapshots are too few or too coarse"
    """Why the space and the runs cannot be made finer, or empty if they can."""
    accepted: float = 1.0
    """The share of the tolerance under which a model is worth validating."""
    has_fallback: bool = False
    """Whether the source should rather `fall_back` than miss the tolerance."""

    def choose_samples(self) -> Array:
        """The first parameters (n, P)."""

    def pull_back(self, mu: Array) -> None:
        """Add the snapshots u_μ∘Φ_μ for those of `mu` (n, P) that can be run."""

    def compress(self, tighter: bool) -> Surrogate:
        """The modes, and a regression of their coefficients. `tighter` asks for more modes."""

    def calibrate(self, model: Surrogate) -> Errors:
        """The errors of that regression, at the parameters by which choices are made."""

    def hyperreduce(self, model: Surrogate, errors: Errors) -> Surrogate:
        """The model as it is shipped: with its estimate, and a projection if there is a law."""

    def validate(self, model: Surrogate, errors: Errors, attempt: int) -> Errors:
        """The errors at parameters that chose nothing, which are new for each `attempt`.

        When time is over, those of the calibration have to do.
        """
        return errors

    def diagnose(self, model: Surrogate, errors: Errors) -> Sequence[str]:
        """Warnings about the runs."""
        return ()

    def suggest(self, model: Surrogate, errors: Errors) -> Array | str:
        """Further parameters (n, P), or why there are none. With n = 0, only modes are added."""
        return self.limit

    def refine(self, errors: Errors, used: float) -> Reduction:
        """A finer one, for a model with these `errors` that `used` too much of the tolerance."""
        raise TypeError("a reduction with a limit cannot be refined")

    def __enter__(self) -> None:
        return

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        return
