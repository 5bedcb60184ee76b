"""The parameters' names and ranges, and their map to the unit box.

A parameter μ has the unit coordinate (w(μ) - w(low)) / (w(high) - w(low)), where w is the logarithm
for a `Log` range and the identity otherwise.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arguments import as_floats
from ..errors import InputError, spell
from ..types import Array

_SLACK, _SLACK_WIDTHS = 1e-7, 1e3
"""A bound may be passed by this share of itself, as when it is rounded to single precision. The
bound counts for at most this many widths, so that a narrow range far from zero keeps its ends."""


@dataclass(frozen=True)
class Log:
    """A parameter's range, sampled and regressed in the logarithm."""

    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Box:
    """Parameters by name, with `bounds` (P, 2) and which of them are `logarithmic` (P,).

    The unit box is that of the bounds, or the `span` (P, 2) of data that do not fill them.
    """

    names: tuple[str, ...]
    bounds: Array
    logarithmic: Array
    span: Array | None = None

    def __len__(self) -> int:
        return len(self.names)

    @property
    def fitted(self) -> Array:
        """The ranges (P, 2) that make the unit box."""
        return self.bounds if self.span is None else self.span

    @property
    def centre(self) -> Array:
        return self.from_unit(np.full(len(self), 0.5))

    def warp(self, mu: Array) -> Array:
        """`mu` (..., P) with the logarithmic parameters replaced by their logarithms."""
        if not self.logarithmic.any():
            return mu
        with np.errstate(all="ignore"):
            return np.where(self.logarithmic, np.log(mu), mu)

    def to_unit(self, mu: Array) -> Array:
        low, high = self.warp(self.fitted.T)
        return (self.warp(mu) - low) / (high - low)

    def from_unit(self, unit: Array) -> Array:
        """The parameters at `unit` (..., P). Rounding never takes a point out of the box."""
        low, high = self.warp(self.fitted.T)
        mu = low + unit * (high - low)
        mu[..., self.logarithmic] = np.exp(mu[..., self.logarithmic])
        return np.where((unit >= 0) & (unit <= 1), np.clip(mu, *self.fitted.T), mu)

    def describe(self, mu: Array) -> str:
        pairs = (f"{name}={value:.6g}" for name, value in zip(self.names, mu, strict=True))
        return ", ".join(pairs) or "the fixed parameters"

    def parse(self, mu: Any) -> tuple[Array, bool]:
        """A query as a new, contiguous (n, P) array, and whether it was written as a batch."""
        if type(mu) is np.ndarray and mu.dtype == float and mu.shape == (len(self.names),):
            return mu[None].copy(), False
        if type(mu) in (list, tuple) and [*map(type, mu)] == [float] * len(self.names):
            return np.array([mu]), False
        listed = ", ".join(self.names) or "none"
        if isinstance(mu, Mapping) and set(mu) != set(self.names):
            wrong = [f"{name!r} is missing" for name in self.names if name not in mu]
            wrong += [f"{name!r} is unknown" for name in mu if name not in self.names]
            raise InputError(f"the parameters are {listed}: {', '.join(wrong)}")
        try:
            if isinstance(mu, Mapping):
                columns = np.broadcast_arrays(*(as_floats(mu[name]) for name in self.names))
                mu = np.stack(columns, axis=-1) if columns else []
            values = np.array(as_floats([] if mu is None else mu), ndmin=1)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(
                f"the parameters must be real numbers in equal rows: {error}"
            ) from None
        if values.ndim > 2 or values.shape[-1] != len(self):
            raise InputError(
                f"a query has {len(self)} parameters ({listed}), but this has the shape "
                f"{values.shape}; write a batch as an (n, {len(self)}) array or a dict of arrays"
            )
        if values.ndim == 2 and not len(values):
            raise InputError("the batch of parameters is empty")
        return np.ascontiguousarray(np.atleast_2d(values)), values.ndim == 2

    def find_refused(self, mu: Array, extrapolate: bool) -> Array:
        """Which entries of `mu` (n, P) cannot be answered."""
        if extrapolate:
            return ~np.isfinite(self.to_unit(mu))
        low, high = self.bounds.T
        slack = _SLACK * np.minimum(np.abs(self.bounds.T), _SLACK_WIDTHS * (high - low))
        return ~((mu >= low - slack[0]) & (mu <= high + slack[1]))

    def check(self, mu: Array, extrapolate: bool, batch: bool) -> None:
        refused = self.find_refused(mu, extrapolate)
        if not refused.any():
            return
        row, column = np.argwhere(refused)[0]
        low, high = self.bounds[column]
        cause = f"{self.names[column]}={mu[row, column]:.8g} is "
        if np.isfinite(self.to_unit(mu[row])[column]):
            remedy = spell("extrapolate", "extrapolation with extrapolate=True")
            cause += f"outside its range [{low:g}, {high:g}]; {remedy} allows that"
        else:
            cause += "not a positive number" if np.isfinite(mu[row, column]) else "not finite"
        raise InputError(describe_failed_rows(refused.any(axis=1), cause) if batch else cause)


def describe_failed_rows(failed: Array, cause: str) -> str:
    rows = np.flatnonzero(failed)
    listed = ", ".join(map(str, rows[:10])) + (", ..." if len(rows) > 10 else "")
    return (
        f"{len(rows)} of {len(failed)} rows failed ({listed}, counting from 0). In the first, "
        f"{cause}. {spell('on_failure', 'Marking failures')} keeps the other rows"
    )
