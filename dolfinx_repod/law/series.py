"""A table whose values are parameters: a sum of fixed tables, each times a value or a slope."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from numpy.typing import ArrayLike
from scipy.interpolate import CubicHermiteSpline
from ufl.core.expr import Expr

from ..errors import InputError
from ..symbolic.piecewise import Piecewise
from ..symbolic.table_reads import check_range
from ..types import Array
from .tracing.expressions import stand_in
from .types import Scalar


def split_values(values: ArrayLike) -> tuple[ArrayLike, list[Scalar] | None]:
    """The `values` with zero for each UFL value, and all of them if there is any such."""
    if not isinstance(values, list | tuple) or not any(isinstance(v, Expr) for v in values):
        if isinstance(values, Expr):
            raise InputError("a table's values are a series; give the parameter a list of ranges")
        return values, None
    return [0.0 if isinstance(value, Expr) else value for value in values], list(values)


@dataclass(frozen=True, eq=False)
class Series:
    """The sum of the `tables` times their `weights`."""

    tables: list[Piecewise]
    weights: list[Scalar]

    @classmethod
    def join(cls, points: Array, values: Sequence[Scalar], smooth: bool, bounded: bool) -> Series:
        """Straight lines between the values, or if `smooth`, the cubics that SciPy's pchip has."""
        weights, units = list(values), np.eye(len(points))
        pieces = [Piecewise.join(points, unit).coefficients for unit in units]
        if smooth and len(points) > 2:
            weights += _choose_slopes(np.diff(points).tolist(), weights)
            rows = np.eye(len(weights))
            pieces = [CubicHermiteSpline(points, *np.split(row, 2)).c for row in rows]
        return cls([Piecewise(points, each, bounded=bounded) for each in pieces], weights)

    def __call__(self, argument: Scalar) -> Scalar:
        if not isinstance(argument, Expr):  # a number is read at once, and so is never checked
            check_range(self.tables[0], np.asarray(argument, float))
        return sum(w * stand_in(table, argument) for table, w in zip(self.tables, self.weights))

    @property
    def derivative(self) -> Series:
        return Series([table.derivative for table in self.tables], self.weights)


def _choose_slopes(gaps: list[float], values: list[Scalar]) -> list[Scalar]:
    """Harmonic means of the chords, and zero at a peak (Fritsch and Butland 1984)."""
    chords = [ufl.as_ufl(b - a) / gap for a, b, gap in zip(values, values[1:], gaps)]

    def between(a: Expr, b: Expr, before: float, after: float) -> Scalar:
        share, rises = (2 * after + before) / (3 * (before + after)), ufl.gt(a * b, 0)
        mean = ufl.conditional(rises, share * b + (1 - share) * a, 1)
        return ufl.max_value(a * b, 0) / mean

    def at_end(a: Expr, b: Expr, near: float, far: float) -> Scalar:
        slope = ((2 * near + far) * a - near * b) / (near + far)
        return ufl.min_value(ufl.max_value(slope, ufl.min_value(3 * a, 0)), ufl.max_value(3 * a, 0))

    return [
        at_end(chords[0], chords[1], gaps[0], gaps[1]),
        *map(between, chords, chords[1:], gaps, gaps[1:]),
        at_end(chords[-1], chords[-2], gaps[-1], gaps[-2]),
    ]
