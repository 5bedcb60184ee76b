"""The parameters' names and ranges, and their map to the unit box.

A parameter μ has the unit coordinate (w(μ) - w(low)) / (w(high) - w(low)), where w is the logarithm
for a `Log` range and the identity otherwise. A series "inflow" is the parameters inflow_0, inflow_1
and so on, so it is known by its names alone.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arguments import as_floats
from ..errors import InputError, spell
from ..types import REAL, Array
from .ensemble import Ensemble

_SLACK, _SLACK_WIDTHS = 1e-7, 1e3
"""A bound may be passed by this share of itself, as when it is rounded to single precision. The
bound counts for at most this many widths, so that a narrow range far from zero keeps its ends."""


@dataclass(frozen=True)
class Log:
    """A parameter's range, sampled and regressed in the logarithm."""

    low: float
    high: float


def name_series(name: str, count: int) -> list[str]:
    return [f"{name}_{index}" for index in range(count)]


def find_series(names: Iterable[str]) -> dict[str, list[str]]:
    """The members of each series among the `names`."""
    known, series = list(names), {}
    for stem in (name[:-2] for name in known if name.endswith("_0") and name[:-2] not in known):
        members = name_series(stem, len(known) + 1)
        series[stem] = members[: [member in known for member in members].index(False)]
    return series


def list_members(name: str, ranges: object) -> list[str]:
    """The names of a series, if `ranges` is a list of ranges; and else none."""
    ranges = ranges.tolist() if isinstance(ranges, np.ndarray) else ranges
    if not isinstance(ranges, list | tuple):
        return []
    are_ranges = [r is Log or isinstance(r, Log | list | tuple | np.ndarray) for r in ranges]
    if any(are_ranges) and not all(are_ranges):
        index = are_ranges.index(False)
        raise InputError(f"entry {index} of the series {name!r} is {ranges[index]!r:.60}, no range")
    return name_series(name, sum(are_ranges))


def spread_ranges(parameters: Mapping[str, Any], names: Sequence[str] = ()) -> dict[str, Any]:
    """A range for each name. One range for a whole series among the `names` holds for each."""
    spread, series = dict[str, Any](), find_series(names)
    for name, given in parameters.items():
        entries = dict(zip(members, given)) if (members := list_members(name, given)) else {}
        entries = entries or dict.fromkeys(series.get(name, [name]), given)
        for twice in sorted(entries.keys() & spread.keys()):
            raise InputError(f"the name {twice!r} is used twice, once within a series")
        spread |= entries
    return spread


@dataclass(frozen=True, eq=False)
class Box:
    """Parameters by name, with `bounds` (P, 2) and which of them are `logarithmic` (P,).

    The unit box is that of the bounds, or the `span` (P, 2) of data that do not fill them.
    If there is an `ensemble`, training runs its members alone.
    The `fixed` parameters of a law keep one value, and are no axis of the box.
    """

    names: tuple[str, ...]
    bounds: Array
    logarithmic: Array
    span: Array | None = None
    ensemble: Ensemble | None = None
    fixed: Mapping[str, float] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def series(self) -> dict[str, list[str]]:
        return find_series(self.names)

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

    def draw(self, unit: Array) -> Array:
        """The parameters to run for a design `unit` (n, P), or as many members of the ensemble."""
        return self.from_unit(unit) if self.ensemble is None else self.ensemble.run[: len(unit)]

    def narrow(self, members: object) -> Box:
        """The box with these `members` as its ensemble. They are given as a batch of queries is."""
        try:
            mu = self.parse(members)[0]
            for row in np.flatnonzero(self.find_refused(mu, False).any(axis=1))[:1]:
                column = self.find_refused(mu[row], False).argmax()
                name, (low, high) = self.names[column], self.bounds[column]
                raise InputError(
                    f"member {row} has {name}={mu[row, column]:.8g}, "
                    f"outside its range [{low:g}, {high:g}]; widen that"
                )
        except InputError as error:
            raise InputError(f"in the ensemble, {error}") from None
        return replace(self, ensemble=Ensemble.split(mu, self.to_unit(mu)))

    def describe(self, mu: Array) -> str:
        pairs = (f"{name}={value:.6g}" for name, value in zip(self.names, mu, strict=True))
        return ", ".join(pairs) or "the fixed parameters"

    def parse(self, mu: Any) -> tuple[Array, bool]:
        """A query as a new, contiguous (n, P) array, and whether it was written as a batch."""
        if type(mu) is np.ndarray and mu.dtype is REAL and mu.shape == (len(self.names),):
            return np.array(mu, ndmin=2), False
        if type(mu) is dict and len(mu) == len(self.names):
            if {*map(type, row := [*map(mu.get, self.names)])} == {float}:
                return np.array([row]), False
        if type(mu) in (list, tuple) and [*map(type, mu)] == [float] * len(self.names):
            return np.array([mu]), False
        listed = ", ".join(self.names) or "none"
        if isinstance(mu, Mapping) and not self.series.keys().isdisjoint(mu):
            mu = self._spread_series(mu)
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

    def _spread_series(self, mu: Mapping[str, Any]) -> dict[str, Any]:
        """The query with a value or a column for each member of a series."""
        spread = {name: value for name, value in mu.items() if name not in self.series}
        for name in self.series.keys() & mu.keys():
            try:
                members, values = self.series[name], np.asarray(as_floats(mu[name]))
            except (TypeError, ValueError, OverflowError) as error:
                raise InputError(f"{name} must be real numbers in equal rows: {error}") from None
            if values.ndim > 2 or values.shape[-1:] != (len(members),):
                raise InputError(
                    f"the series {name!r} has {len(members)} values, or for a batch the shape "
                    f"(n, {len(members)}), but this has the shape {values.shape}"
                )
            for twice in sorted(spread.keys() & set(members)):
                raise InputError(f"{twice!r} is given twice, once within the series {name!r}")
            spread |= zip(members, values.T)
        return spread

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
