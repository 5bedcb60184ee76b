"""A parameterised conservation law on a rectangle, as the user states it.

`Law` is equation (7) of Taddei and Zhang (2020), ∂u/∂t + ∂f(u)/∂x = s(u). Like `SteadyLaw`, it is
kept in the form of their equation (8), ∇·F(u) = s(u), with F = (f, u) and time as the second axis.
The user's functions are called once, on placeholders, and become the formulas of a `Statement`.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from ..errors import InputError
from ..geometry.domain import Domain
from ..geometry.problem import Problem
from ..parameters.box import Box, Log
from ..symbolic.formula import ZERO, Formula, variable, variables
from .checks import check_law
from .data import Steady
from .positivity import declare_positive
from .statement import Statement
from .tracing.expressions import stand_in
from .tracing.lowering import Parameters, call, lower_fields
from .tracing.steps import Derivative

Function = Callable[..., Any]
Side = Function | Literal["open"]
Range = Sequence[float]


class Law:
    """∂u/∂t + ∂f(u)/∂x = s(u), for x and t in ranges and parameters `mu` in a box.

    The functions are written with UFL's operators. `u` has one entry per field, and each function
    returns as many. `mu` gives the parameters by attribute.

    Args:
        fields: the names of the conserved fields.
        x, t: the ranges of position and time.
        flux: `flux(u, x, t, mu)`.
        initial: `initial(x, mu)`, or `Steady(guess)`.
        left, right: `side(u, t, mu)` returns the state on the side, given the state inside.
            "open" lets waves leave; what enters is the initial state there.
        parameters: by name, a range, a `Log` range, or a number that is held fixed.
        source: `source(u, x, t, mu)`.
        derived: by name, `quantity(u, x, t, mu)` returning one value; read like a field.
        positive: the fields or derived quantities that cannot be negative. They may be zero, as
            the depth is on a dry bed.
    """

    def __init__(
        self,
        *,
        fields: Sequence[str],
        x: Range,
        t: Range,
        flux: Function,
        initial: Function | Steady | None = None,
        left: Side | None = None,
        right: Side | None = None,
        parameters: Mapping[str, Range | Log | float] | None = None,
        source: Function | None = None,
        derived: Mapping[str, Function] | None = None,
        positive: Sequence[str] | None = None,
    ) -> None:
        tracer = _Tracer(fields, {"x": x, "t": t}, parameters, derived)
        if initial is None:
            raise InputError("the law has no initial state; give initial(x, mu) or Steady(guess)")
        settles = isinstance(initial, Steady)
        start = initial.guess if isinstance(initial, Steady) else initial
        statement = Statement(
            tracer.problem,
            flux=(tracer.trace("flux", flux, "u x t mu"), variables("u", len(fields))),
            source=tracer.source(source),
            sides={
                "left": tracer.side("left", left, "t"),
                "right": tracer.side("right", right, "t"),
            },
            initial=tracer.trace("initial", start, "x mu"),
            settles=settles,
        )
        self._statement = declare_positive(statement, positive)
        check_law(self._statement, tracer.derivatives)

    @property
    def fields(self) -> tuple[str, ...]:
        return self._statement.problem.fields

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters that make up a query, in order."""
        return self._statement.problem.box.names

    @property
    def bounds(self) -> np.ndarray:
        """The lower and upper end of each parameter's range: (P, 2)."""
        return self._statement.problem.box.bounds.copy()


class SteadyLaw(Law):
    """∂f(u)/∂x + ∂g(u)/∂y = s(u) on a rectangle; the other arguments are as for `Law`.

    Args:
        flux: `flux(u, x, y, mu)` returns the pair (f, g).
        left, right: `side(u, y, mu)`, or "open" for an outflow.
        bottom, top: `side(u, x, mu)`, or "open" for an outflow.
        guess: `guess(x, y, mu)`, a rough state. It is needed only if no side prescribes every
            field.
    """

    def __init__(
        self,
        *,
        fields: Sequence[str],
        x: Range,
        y: Range,
        flux: Function,
        left: Side | None = None,
        right: Side | None = None,
        bottom: Side | None = None,
        top: Side | None = None,
        parameters: Mapping[str, Range | Log | float] | None = None,
        source: Function | None = None,
        derived: Mapping[str, Function] | None = None,
        guess: Function | None = None,
        positive: Sequence[str] | None = None,
    ) -> None:
        tracer = _Tracer(fields, {"x": x, "y": y}, parameters, derived)
        pair = call("flux", flux, tracer.arguments("u x y mu"))
        if not isinstance(pair, Sequence) or len(pair) != 2:
            raise InputError("the flux of a steady law must return the pair (flux_x, flux_y)")
        stated = {
            "left": (left, "y"),
            "right": (right, "y"),
            "bottom": (bottom, "x"),
            "top": (top, "x"),
        }
        statement = Statement(
            tracer.problem,
            flux=(
                tracer.lower("flux_x", pair[0]),
                tracer.lower("flux_y", pair[1]),
            ),
            source=tracer.source(source),
            sides={name: tracer.side(name, *side) for name, side in stated.items()},
            initial=None if guess is None else tracer.trace("guess", guess, "x y mu"),
        )
        self._statement = declare_positive(statement, positive)
        check_law(self._statement, tracer.derivatives)


def _read_range(label: str, value: Any) -> tuple[float, float]:
    try:
        low, high = (float(end) for end in ([] if isinstance(value, str) else value))
    except (TypeError, ValueError):
        raise InputError(f"{label} must be a range (low, high), not {value!r:.60}") from None
    if not -np.inf < low < high < np.inf:
        raise InputError(f"the range of {label}, ({low:g}, {high:g}), is empty or not finite")
    return low, high


def _read_box(parameters: Mapping[str, Any]) -> tuple[Box, Parameters]:
    """The box of the parameters that vary, and the `mu` that the law's functions are given."""
    values: dict[str, Any] = {}
    ranges: dict[str, tuple[float, float]] = {}
    for name, given in parameters.items():
        if not isinstance(name, str) or not name:
            raise InputError(f"a parameter's name must be a string, not {name!r}")
        if isinstance(given, np.ndarray):
            given = given.tolist()
        if isinstance(given, numbers.Real):
            if not np.isfinite(float(given)):
                raise InputError(f"the parameter {name!r} is {given}")
            values[name] = float(given)
            continue
        values[name] = stand_in(variable(f"mu{len(ranges)}"))
        ends = (given.low, given.high) if isinstance(given, Log) else given
        ranges[name] = _read_range(f"the parameter {name!r}", ends)
        if isinstance(given, Log) and given.low <= 0:
            raise InputError(f"the logarithmic range of {name!r} must be positive")
    logarithmic = np.array([isinstance(parameters[name], Log) for name in ranges], dtype=bool)
    bounds = np.array(list(ranges.values())).reshape(-1, 2)
    return Box(tuple(ranges), bounds, logarithmic), Parameters(values)


class _Tracer:
    """Calls a law's functions on placeholders."""

    def __init__(self, fields: Any, axes: dict[str, Any], parameters: Any, derived: Any) -> None:
        listed = isinstance(fields, list | tuple) and all(isinstance(f, str) for f in fields)
        if not listed or not fields:
            raise InputError(f"fields must be a list of names, such as ['h', 'q'], not {fields!r}")
        for label, given in (("parameters", parameters), ("derived", derived)):
            if not isinstance(given, Mapping | None):
                raise InputError(f"{label} must be a dict by name, not {given!r:.60}")
        self.fields = tuple(fields)
        self.derivatives: dict[str, list[Derivative]] = {}
        taken = [*fields, *(derived or {})]
        if len(set(taken)) < len(taken):
            raise InputError(f"the name {max(taken, key=taken.count)!r} is used twice")
        box, mu = _read_box(parameters or {})
        self._values = {
            "u": tuple(map(stand_in, variables("u", len(fields)))),
            **{axis: stand_in(variable(name)) for axis, name in zip(axes, "xy", strict=True)},
            "mu": mu,
        }
        quantities = {
            name: self.lower(name, [call(name, function, self._values)], (name,))[0]
            for name, function in (derived or {}).items()
        }
        bounds = np.array([_read_range(axis, value) for axis, value in axes.items()])
        self.problem = Problem(self.fields, Domain(tuple(axes), bounds), box, quantities)

    def arguments(self, signature: str) -> dict[str, Any]:
        return {name: self._values[name] for name in signature.split()}

    def trace(self, label: str, function: Any, signature: str) -> list[Formula]:
        """Call `function` with the arguments that `signature` names; return a formula per field."""
        return self.lower(label, call(label, function, self.arguments(signature)))

    def lower(self, label: str, values: Any, fields: tuple[str, ...] = ()) -> list[Formula]:
        return lower_fields(
            label, values, fields or self.fields, self.derivatives.setdefault(label, [])
        )

    def source(self, function: Function | None) -> list[Formula]:
        if function is None:
            return [ZERO] * len(self.fields)
        return self.trace("source", function, " ".join(self._values))

    def side(self, name: str, function: Any, along: str) -> list[Formula] | None:
        if function is None or (isinstance(function, str) and function != "open"):
            raise InputError(
                f"the {name} side is {'not stated' if function is None else repr(function)}; "
                f"give {name}=lambda u, {along}, mu: [...] or {name}='open'"
            )
        return None if isinstance(function, str) else self.trace(name, function, f"u {along} mu")
