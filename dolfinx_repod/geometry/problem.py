"""The names and ranges of a problem: its parameters, rectangle and fields."""

from __future__ import annotations

import json
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arguments import as_floats
from ..errors import InputError
from ..parameters.box import Box
from ..symbolic.formula import Formula, names
from ..symbolic.tape import formulas_from_tree, formulas_to_tree
from ..types import Array, Tree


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
            points = np.array(np.broadcast_arrays(as_floats(x), as_floats(y)))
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
