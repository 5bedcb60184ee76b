"""The names and ranges of a problem: its parameters, domain and fields."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import InputError
from ..parameters.box import Box
from ..symbolic.formula import Formula, names, variables
from ..symbolic.tape import formulas_from_tree, formulas_to_tree
from ..types import Array, Tree
from .domain import Domain


@dataclass(frozen=True, eq=False)
class Problem:
    """What a model answers, in the user's units.

    `derived` formulas read the inputs u0, u1, …, x, y and mu0, mu1, …; y is the domain's second
    axis, time included.
    """

    fields: tuple[str, ...]
    domain: Domain
    box: Box
    derived: dict[str, Formula] = field(default_factory=dict)

    def inputs(self, points: Array, mu: Array, state: Array | None = None) -> dict[str, Array]:
        """Formulas' inputs at `points` (..., 2) of the square, `mu` (..., P), `state` (..., D)."""
        x, y = np.moveaxis(self.domain.from_unit(points), -1, 0)
        values = {"x": x, "y": y, **{f"mu{k}": mu[..., k] for k in range(mu.shape[-1])}}
        if state is not None:
            values.update(zip(names("u", len(self.fields)), np.moveaxis(state, -1, 0), strict=True))
        return values

    def sensor_formulas(self, sensor: Sequence[str] | None) -> list[Formula]:
        """The fields and derived quantities that `sensor` names; by default every field."""
        known = {**dict(zip(self.fields, variables("u", len(self.fields)))), **self.derived}
        for name in sorted(set(sensor or ()) - known.keys()):
            raise InputError(f"the sensor {name!r} is none of {', '.join(known)}")
        return [known[name] for name in sensor or self.fields]

    def to_tree(self) -> Tree:
        labels = [self.fields, self.domain.axes, self.box.names, list(self.derived)]
        keys = ("fields", "axes", "parameters", "derived")
        return {
            "names": json.dumps(dict(zip(keys, labels, strict=True))),
            "domain": self.domain.bounds,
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
        domain = Domain(tuple(labels["axes"]), tree["domain"])
        return cls(tuple(labels["fields"]), domain, box, derived)
