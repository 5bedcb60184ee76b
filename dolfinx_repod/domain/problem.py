"""The names and ranges of a problem: its parameters, domain and fields."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..parameters.box import Box
from ..symbolic.formula import Formula, apply, name_values, names, substitute, variable, variables
from ..symbolic.tape import Tape, evaluate, formulas_from_tree, formulas_to_tree
from ..types import Array, Tree
from .domain import Domain
from .kinds import read_domain


@dataclass(frozen=True, eq=False)
class Problem:
    """What a model answers, in the user's units.

    `derived` formulas read the inputs u0, u1, …, x, y and mu0, mu1, …; y is the domain's second
    axis, time included, and t is a third.
    """

    fields: tuple[str, ...]
    domain: Domain
    box: Box
    derived: dict[str, Formula] = field(default_factory=dict)
    floored: list[Formula] | None = None
    """The fields as users get them, if some quantity has a floor."""
    background: list[Formula] | None = None
    """A state at rest, as a function of position. A sum of modes is the departure from it."""
    wet: dict[str, Formula] = field(default_factory=dict)
    """For each derived ratio, what is positive where it is defined. See `films`."""
    decoded: list[Formula] | None = None
    """The fields, if a sum of modes holds smoother variables. There is then no background."""
    encoded: list[Formula] | None = None
    """Those variables, from the fields."""

    @cached_property
    def quantities(self) -> dict[str, Formula]:
        """The fields and then the derived quantities, by name."""
        return {**dict(zip(self.fields, variables("u", len(self.fields)))), **self.derived}

    def formula_of(self, name: str, dry: float | None = None) -> Formula:
        """A quantity as a formula of the sum of modes, with the background and the floors.

        A ratio has the value `dry`, if that is given, on dry ground.
        """
        formula = self.quantities[name]
        if dry is not None and name in self.wet:
            formula = apply("where", apply("less", 0.0, self.wet[name]), formula, dry)
        state = names("u", len(self.fields))
        whole = {u: rest + variable(u) for u, rest in zip(state, self.background or ())}
        whole |= zip(state, self.decoded or ())
        return substitute(substitute([formula], dict(zip(state, self.floored or ()))), whole)[0]

    @property
    def is_plain(self) -> bool:
        """Whether the fields are the sum of modes itself."""
        return self.floored is None and self.background is None and self.decoded is None

    def drop_background(self) -> Problem:
        """The problem whose sums of modes are the whole fields."""
        return replace(self, background=None, decoded=None, encoded=None)

    def complete(self, points: Array, mu: Array, state: Array) -> Array:
        """The fields (..., D) for a sum of modes, `state`. The arguments are those of `inputs`."""
        if self.is_plain:
            return state
        return np.moveaxis(self._floor_tape(self.inputs(points, mu, state)), 0, -1)

    def depart(self, points: Array, mu: Array, fields: Array) -> Array:
        """The `fields` (..., D) less the background, or encoded: what a sum of modes holds."""
        if self.encoded is not None:
            state = name_values("u", np.moveaxis(fields, -1, 0))
            return np.moveaxis(evaluate(self.encoded, self.inputs(points, mu) | state), 0, -1)
        if self.background is None:
            return fields
        return fields - np.moveaxis(self._background_tape(self.inputs(points, mu)), 0, -1)

    @cached_property
    def _floor_tape(self) -> Tape:
        return Tape(self.floored or variables("u", len(self.fields)))

    @cached_property
    def _background_tape(self) -> Tape:
        return Tape(self.background or [])

    def inputs(self, points: Array, mu: Array, state: Array | None = None) -> dict[str, Array]:
        """Formulas' inputs at `points` (..., 2) of the square and `mu` (..., P).

        Those of the fields are the sum of modes, `state` (..., D), plus the background, or decoded.
        """
        values = self.domain.name_inputs(points, mu)
        values.update(zip(names("mu", mu.shape[-1]), np.moveaxis(mu, -1, 0)))
        if state is not None:
            fields = list(np.moveaxis(state, -1, 0))
            if self.background is not None:
                fields = [v + rest for v, rest in zip(fields, self._background_tape(values))]
            if self.decoded is not None:
                fields = list(evaluate(self.decoded, values | name_values("u", fields)))
            values.update(zip(names("u", len(self.fields)), fields, strict=True))
        return values

    def sensor_formulas(self, sensor: Sequence[str] | None) -> list[Formula]:
        """The fields and derived quantities that `sensor` names, less their values at rest.

        By default they are all the fields.
        """
        known = self.quantities
        for name in sorted(set(sensor or ()) - known.keys()):
            raise InputError(f"the sensor {name!r} is none of {', '.join(known)}")
        chosen = [known[name] for name in sensor or self.fields]
        if self.background is None:
            return chosen
        at_rest = substitute(chosen, dict(zip(names("u", len(self.fields)), self.background)))
        return [whole - rest for whole, rest in zip(chosen, at_rest)]

    def describe_parameters(self, mu: Array) -> str:
        """The end of a message that names one parameter `mu` (P,), if there are any."""
        return f" for {self.box.describe(mu)}" if len(self.box) else ""

    def to_tree(self) -> Tree:
        labels = [self.fields, self.domain.axes, self.box.names, [*self.derived], [*self.wet]]
        keys = ("fields", "axes", "parameters", "derived", "wet")
        states = {"floored": self.floored, "background": self.background}
        states |= {"wet": [*self.wet.values()], "decoded": self.decoded, "encoded": self.encoded}
        named = dict(zip(keys, labels if self.wet else labels[:-1]))
        return {
            "names": json.dumps(named | ({"fixed": self.box.fixed} if self.box.fixed else {})),
            **self.domain.to_tree(),
            "bounds": self.box.fitted,
            **({} if self.box.span is None else {"wider_bounds": self.box.bounds}),
            "logarithmic": self.box.logarithmic,
            "derived": formulas_to_tree(list(self.derived.values())),
            **{key: formulas_to_tree(state) for key, state in states.items() if state},
        }

    @classmethod
    def from_tree(cls, tree: Tree) -> Problem:
        labels = json.loads(tree["names"])
        box = Box(tuple(labels["parameters"]), tree["bounds"], tree["logarithmic"].astype(bool))
        box = replace(box, fixed={name: float(z) for name, z in labels.get("fixed", {}).items()})
        ranges = np.vstack([tree["domain"], box.bounds])
        axes = tuple(labels["axes"])
        wanted = ((max(2, len(axes)) + len(box), 2), (len(box),))
        if not axes:
            raise InputError("the domain has no axis")
        if (ranges.shape, box.logarithmic.shape) != wanted or not np.all(np.diff(ranges) > 0):
            raise InputError("the domain or a parameter's range is not a range")
        if "wider_bounds" in tree:
            box = replace(box, bounds=tree["wider_bounds"], span=box.bounds)
            if box.bounds.shape != (len(box), 2) or not np.all(np.diff(box.bounds) > 0):
                raise InputError("a parameter's bounds are not a range")
        domain = read_domain(tree, axes, box)
        inputs = [*domain.inputs, *names("u", len(labels["fields"])), *names("mu", len(box))]
        formulas = formulas_from_tree(tree["derived"], inputs)
        derived = dict(zip(labels["derived"], formulas, strict=True))
        allowed = [("floored", inputs), ("background", [*domain.inputs, *names("mu", len(box))])]
        allowed += [("decoded", inputs), ("encoded", inputs)]
        states = {key: formulas_from_tree(tree[key], read) for key, read in allowed if key in tree}
        if any(len(state) != len(labels["fields"]) for state in states.values()):
            raise InputError("the floors or the background do not fit the fields")
        depths = formulas_from_tree(tree["wet"], inputs) if "wet" in tree else []
        wet = dict(zip(labels.get("wet", ()), depths, strict=True))
        return cls(tuple(labels["fields"]), domain, box, derived, **states, wet=wet)

    def __getstate__(self) -> dict[str, object]:
        """Without what is cached, since a tape cannot be pickled."""
        return {entry.name: getattr(self, entry.name) for entry in dataclasses.fields(self)}
