"""The pieces that a law is stated with: measured tables and a steady start."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator
from ufl.classes import Expr

from ..errors import InputError
from ..symbolic.piecewise import Piecewise
from ..symbolic.table_reads import check_range
from .tracing.expressions import stand_in
from .types import Function


@dataclass(frozen=True)
class Steady:
    """Start from the steady flow under the sides' values at the first time.

    `guess(x, mu)` returns a rough state, and picks the regime where several flows exist.
    """

    guess: Function


class Table:
    """Measured data that a law can call, on UFL values as well as on numbers.

    Args:
        points: increasing positions, times or states.
        values: one for each point.
        kind: "linear", or "pchip" for a smooth curve with no overshoot.
        outside: beyond the ends, "raise" an error or "hold" the end value.
    """

    def __init__(
        self,
        points: ArrayLike,
        values: ArrayLike,
        kind: Literal["linear", "pchip"] = "linear",
        outside: Literal["raise", "hold"] = "raise",
    ) -> None:
        try:
            x, y = np.array(points, dtype=float), np.array(values, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"a table holds numbers: {error}") from None
        if x.ndim != 1 or x.shape != y.shape or len(x) < 2:
            raise InputError(
                "a table needs two or more points and a value for each, "
                f"but their shapes are {x.shape} and {y.shape}"
            )
        if not np.isfinite(x + y).all():
            raise InputError(f"entry {np.isfinite(x + y).argmin()} of a table is not finite")
        if np.diff(x).min() <= 0:
            k = int(np.argmax(np.diff(x) <= 0))
            raise InputError(f"a table's points must increase, but {x[k + 1]:g} follows {x[k]:g}")
        if kind not in ("linear", "pchip"):
            raise InputError(f"a table's kind is 'linear' or 'pchip', not {kind!r}")
        if outside not in ("raise", "hold"):
            raise InputError(f"a table's outside is 'raise' or 'hold', not {outside!r}")
        pieces = (
            Piecewise.join(x, y).coefficients if kind == "linear" else PchipInterpolator(x, y).c
        )
        self._pieces = Piecewise(x, pieces, bounded=outside == "raise")

    def __call__(self, argument: Any) -> Any:
        if isinstance(argument, Expr):
            return stand_in(self._pieces, argument)
        points = np.asarray(argument, dtype=float)
        check_range(self._pieces, points)
        return self._pieces(points)[()]

    @property
    def derivative(self) -> Table:
        """The table's slope, to be called like the table."""
        slope = object.__new__(Table)
        slope._pieces = self._pieces.derivative
        return slope
