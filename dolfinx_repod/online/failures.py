"""A query whose rows may be out of range, fold or not converge: those are named, or marked."""

from __future__ import annotations

import numpy as np

from ..errors import NumericalError
from ..parameters.box import describe_failed_rows
from ..types import Array
from .surrogate import Surrogate


def solve_and_mark(
    surrogate: Surrogate,
    mu: Array,
    batch: bool,
    method: str,
    modes: int | None,
    precision: float | None,
    extrapolate: bool,
    raises: bool,
) -> tuple[Array, Array, Array, Array]:
    """The parameters (n, P) that were solved for, which rows are ok, α and a.

    Unless it `raises`, the rows that are not ok hold harmless stand-ins.
    """
    box, values = surrogate.problem.box, mu
    ok = ~box.find_refused(mu, extrapolate).any(axis=1)
    if not ok.all():
        if raises:
            box.check(mu, extrapolate, batch)
        values = np.where(ok[:, None], mu, box.fitted.mean(axis=1))
    solved = surrogate.solve_coefficients(values, method, modes, precision)
    if not solved.ok.all():
        if raises:
            first = int(np.argmin(solved.ok))
            what = "the map folds" if solved.folded[first] else "the reduced solve did not converge"
            cause = f"{what} for {box.describe(values[first])}"
            raise NumericalError(describe_failed_rows(~solved.ok, cause) if batch else cause)
        ok &= solved.ok
        solved.alpha[~ok], solved.a[~ok] = surrogate.training["coefficients"][0], 0.0
    return values, ok, solved.alpha, solved.a
