"""The names and ranges of a problem: its parameters, rectangle and fields."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..numerics.formula import Formula, names
from ..numerics.tape import formulas_from_tree, formulas_to_tree
from ..numerics.types import Array, Tree
from .inputs import floats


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

    def warped(self, mu: Array) -> Array:
        if not self.logarithmic.any():
            return mu
        with np.errstate(all="ignore"):
            return np.where(self.logarithmic, np.log(mu), mu)

    def to_unit(self, mu: Array) -> Array:
        low, high = self.warped(self.fitted.T)
        return (self.warped(mu) - low) / (high - low)

    def from_unit(self, unit: Array) -> Array:
        low, high = self.warped(self.fitted.T)
        mu = low + unit * (high - low)
        mu[..., self.logarithmic] = np.exp(mu[..., self.logarithmic])
        return np.where((unit >= 0) & (unit <= 1), np.clip(mu, *self.fitted.T), mu)

    def describe(self, mu: Array) -> str:
        pairs = (f"{name}={value:.6g}" for name, value in zip(self.names, mu, strict=True))
        return ", ".join(pairs) or "the fixed parameters"

    def parse(self, mu: Any) -> tuple[Array, bool]:
        """A query as an (n, P) array, and whether it was written as a batch."""
        listed = ", ".join(self.names) or "none"
        if isinstance(mu, Mapping) and set(mu) != set(self.names):
            wrong = [f"{name!r} is missing" for name in self.names if name not in mu]
            wrong += [f"{name!r} is unknown" for name in mu if name not in self.names]
            raise InputError(f"the parameters are {listed}: {', '.join(wrong)}")
        try:
            if isinstance(mu, Mapping):
                columns = np.broadcast_arrays(*(floats(mu[name]) for name in self.names))
                mu = np.stack(columns, axis=-1) if columns else []
            values = np.array(floats([] if mu is None else mu), ndmin=1)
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
        return np.atleast_2d(values), values.ndim == 2

    def refused(self, mu: Array, extrapolate: bool) -> Array:
        """Which entries of `mu` (n, P) cannot be answered."""
        if extrapolate:
            return ~np.isfinite(self.to_unit(mu))
        low, high = self.bounds.T
        slack = 1e-7 * np.minimum(np.abs(self.bounds.T), 1e3 * (high - low))  # float32 input
        return ~((mu >= low - slack[0]) & (mu <= high + slack[1]))

    def check(self, mu: Array, extrapolate: bool, batch: bool) -> None:
        refused = self.refused(mu, extrapolate)
        if not refused.any():
            return
        row, column = np.argwhere(refused)[0]
        low, high = self.bounds[column]
        cause = f"{self.names[column]}={mu[row, column]:.8g} is "
        if np.isfinite(self.to_unit(mu[row])[column]):
            cause += f"outside its range [{low:g}, {high:g}]; extrapolation must be asked for"
        else:
            cause += "not a positive number" if np.isfinite(mu[row, column]) else "not finite"
        raise InputError(name_rows(refused.any(axis=1), cause) if batch else cause)


def name_rows(failed: Array, cause: str) -> str:
    rows = np.flatnonzero(failed)
    listed = ", ".join(map(str, rows[:10])) + (", ..." if len(rows) > 10 else "")
    return (
        f"{len(rows)} of {len(failed)} rows failed ({listed}, counting from 0). In the first, "
        f"{cause}. Marking failures keeps the other rows"
    )


@dataclass(frozen=True, eq=False)
class Problem:
    """What a model answers, in the user's units.

    `domain` (2, 2) holds the range of each of the two `axes`. `derived` formulas read the
    inputs u0, u1, …, x, y and mu0, mu1, …; y is the second axis, time included.
    """

    fields: tuple[str, ...]
    axes: tuple[str, ...]
    domain: Array
    box: Box
    derived: dict[str, Formula] = field(default_factory=dict)

    def to_unit(self, x: Any, y: Any) -> Array:
        """Physical points as (2, ...) in the unit square, which they must lie in."""
        try:
            points = np.array(np.broadcast_arrays(floats(x), floats(y)))
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the points must be numbers that broadcast: {error}") from None
        for axis, (low, high) in enumerate(self.domain):
            unit = (points[axis] - low) / (high - low)
            if unit.size and not (unit.min() >= -1e-7 and unit.max() <= 1 + 1e-7):
                value = points[axis][~(np.abs(unit - 0.5) <= 0.5 + 1e-7)].flat[0]
                name = self.axes[axis]
                raise InputError(f"{name}={value:.8g} is outside the domain [{low:g}, {high:g}]")
            points[axis] = unit
        return points.clip(0, 1)

    def from_unit(self, points: Array) -> Array:
        """(..., 2) in the unit square to physical points."""
        return self.domain[:, 0] + points * (self.domain[:, 1] - self.domain[:, 0])

    def to_tree(self) -> Tree:
        labels = [self.fields, self.axes, self.box.names, list(self.derived)]
        keys = ("fields", "axes", "parameters", "derived")
        return {
            "names": json.dumps(dict(zip(keys, labels, strict=True))),
            "domain": self.domain,
            "bounds": self.box.fitted,
            **({} if self.box.span is None else {"wider_bounds": self.box.bounds}),
            "logarithmic": self.box.logarithmic,
            "derived": formulas_to_tree(list(self.derived.values())),
        }

    @classmethod
    def from_tree(cls, tree: Tree) -> Problem:
        labels = json.loads(tree["names"])
        box = Box(tuple(labels["parameters"]), tree["bounds"], tree["logarithmic"].astype(bool))
        ranges = np.vstack([tree["domain"], box.bounds])
        sizes = (ranges.shape, box.logarithmic.shape, len(labels["axes"]))
        if sizes != ((2 + len(box), 2), (len(box),), 2) or not np.all(np.diff(ranges) > 0):
            raise InputError("the domain or a parameter's range is not a range")
        if "wider_bounds" in tree:
            box = replace(box, bounds=tree["wider_bounds"], span=box.bounds)
            if box.bounds.shape != (len(box), 2) or not np.all(np.diff(box.bounds) > 0):
                raise InputError("a parameter's bounds are not a range")
        inputs = ["x", "y", *names("u", len(labels["fields"])), *names("mu", len(box))]
        formulas = formulas_from_tree(tree["derived"], inputs)
        derived = dict(zip(labels["derived"], formulas, strict=True))
        return cls(tuple(labels["fields"]), tuple(labels["axes"]), tree["domain"], box, derived)
