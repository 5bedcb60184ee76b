"""Read the arguments of a law, and call its functions on placeholders."""

from __future__ import annotations

import inspect
import numbers
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..domain.domain import Domain
from ..domain.problem import Problem
from ..domain.shape import COORDINATES
from ..errors import InputError
from ..parameters.box import Box, Log, list_members, spread_ranges
from ..symbolic.formula import ZERO, Formula, substitute, variable, variables
from .statement import Statement
from .tracing.expressions import stand_in
from .tracing.lowering import call, lower, lower_fields
from .tracing.steps import Derivative
from .types import Function, Parameters, Scalar


def read_range(label: str, value: Any) -> tuple[float, float]:
    try:
        low, high = (float(end) for end in ([] if isinstance(value, str) else value))
    except (TypeError, ValueError):
        raise InputError(f"{label} must be a range (low, high), not {value!r:.60}") from None
    if not -np.inf < low < high < np.inf:
        raise InputError(f"the range of {label}, ({low:g}, {high:g}), is empty or not finite")
    return low, high


def _read_parameters(parameters: Mapping[str, object]) -> tuple[Box, Parameters]:
    """The box of the parameters that vary, and the `mu` that the law's functions are given."""
    values: dict[str, Scalar] = {}
    ranges: dict[str, tuple[float, float]] = {}
    spread = spread_ranges(parameters)
    for name, value in spread.items():
        if not isinstance(name, str) or not name:
            raise InputError(f"a parameter's name must be a string, not {name!r}")
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if isinstance(value, numbers.Real):
            if not np.isfinite(float(value)):
                raise InputError(f"the parameter {name!r} is {value}")
            values[name] = float(value)
            continue
        values[name] = stand_in(variable(f"mu{len(ranges)}"))
        ends = (value.low, value.high) if isinstance(value, Log) else value
        ranges[name] = read_range(f"the parameter {name!r}", ends)
        if isinstance(value, Log) and value.low <= 0:
            raise InputError(f"the logarithmic range of {name!r} must be positive")
    logarithmic = np.array([isinstance(spread[name], Log) for name in ranges], dtype=bool)
    bounds = np.array(list(ranges.values())).reshape(-1, 2)
    series = {name: [values[k] for k in list_members(name, v)] for name, v in parameters.items()}
    stated = {name: tuple(members) or values[name] for name, members in series.items()}
    fixed = {name: value for name, value in values.items() if isinstance(value, float)}
    return Box(tuple(ranges), bounds, logarithmic, fixed=fixed), Parameters(stated, values)


class _Direction(float):
    """The normal in one dimension, ±1. It also reads as `n[0]`, as it does in two."""

    def __getitem__(self, index: int) -> float:
        return (float(self),)[index]

    def __iter__(self) -> Iterator[float]:
        yield float(self)

    def __len__(self) -> int:
        return 1


def _takes_normal(function: Function, others: int) -> bool:
    """Whether a side has a last argument `n` with no default, beyond the `others` that all have."""
    try:
        *first, last = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    beyond = last.kind is last.KEYWORD_ONLY or len(first) >= others
    return last.name == "n" and last.default is last.empty and beyond


class StatedSide(NamedTuple):
    """What the user gave for a side, and the `coordinates` that its function takes.

    The `key` is what the user writes before it, such as `left=`.
    """

    function: Function | str | None
    coordinates: Sequence[str]
    key: str = ""


class Tracer:
    """Calls the functions of a law with these names, and makes a `Statement` on any domain."""

    def __init__(
        self,
        fields: Sequence[str],
        axes: Sequence[str],
        parameters: Mapping[str, object] | None,
        derived: Mapping[str, Function] | None,
    ) -> None:
        listed = isinstance(fields, list | tuple) and all(isinstance(f, str) for f in fields)
        if not listed or not fields:
            raise InputError(f"fields must be a list of names, such as ['h', 'q'], not {fields!r}")
        for label, value in (("parameters", parameters), ("derived", derived)):
            if not isinstance(value, Mapping | None):
                raise InputError(f"{label} must be a dict by name, not {value!r:.60}")
        self.fields = tuple(fields)
        self.derivatives: dict[str, list[Derivative]] = {}
        self._source: Any = [0.0] * len(fields)  # as the user's function returned it
        taken = [*fields, *(derived or {})]
        if len(set(taken)) < len(taken):
            raise InputError(f"the name {max(taken, key=taken.count)!r} is used twice")
        self.box, mu = _read_parameters(parameters or {})
        self._space = [axis for axis in axes if axis != "t"]
        slopes = [tuple(map(stand_in, variables(f"u{axis}", len(fields)))) for axis in self._space]
        self._values = {
            "u": tuple(map(stand_in, variables("u", len(fields)))),
            "du": slopes[0] if len(slopes) == 1 else tuple(slopes),
            **{axis: stand_in(variable(name)) for axis, name in zip(axes, "xyt")},
            **{name: stand_in(variable(name)) for name in COORDINATES},
            "mu": mu,
        }
        self._everywhere = ["u", *axes, "mu"]
        self._derived = {
            name: self._trace_value(name, function, self._everywhere)
            for name, function in (derived or {}).items()
        }

    def trace_shape(self, shape: Function) -> list[Formula]:
        """x and y, as formulas of the place a, b in the unit square."""
        # It is traced in x and y, so that it can be differentiated as any data can.
        places = dict(zip([*COORDINATES, "mu"], self._arguments(["x", "y", "mu"]).values()))
        pair = lower_fields("shape", call("shape", shape, places), ("x", "y"))
        return substitute(pair, dict(zip("xy", map(variable, COORDINATES))))

    def trace_move(self, shape: Function) -> list[Formula]:
        """The new x and y of a mesh's point."""
        places = self._arguments(["x", "y", "mu"])
        return lower_fields("shape", call("shape", shape, places), ("x", "y"))

    def trace_channel(self, x: tuple[float, float], ends: Sequence[object]) -> list[Formula]:
        """As `trace_shape`, between the two `ends` of y."""
        if len(ends) != 2:
            raise InputError(f"y must be a pair (low, high), not {len(ends)} entries")
        a, b = map(variable, COORDINATES)
        along = x[0] + (x[1] - x[0]) * a
        low, high = (
            self._trace_value("y", end, ["x", "mu"])
            if callable(end)
            else self._lower("y", [end], ("y",))[0]
            for end in ends
        )
        return [along, *substitute([low + b * (high - low)], {"x": along})]

    def state(
        self,
        domain: Domain,
        sides: Mapping[str, StatedSide],
        flux: Function,
        source: Function | None,
        diffusion: Function | None,
        start: tuple[str, Function] | None,
        settles: bool = False,
    ) -> Statement:
        """The law with these functions. `start` is the name and function of its first state."""
        problem = Problem(self.fields, domain, self.box, self._derived)
        zero = [ZERO] * len(self.fields)
        fluxes = self._trace_flux("flux", flux, self._everywhere)
        if len(fluxes) < len(domain.bounds):  # the last axis is idle, or time
            fluxes += (zero if domain.steady else variables("u", len(self.fields)),)
        if source is not None:
            self._source = call("source", source, self._arguments(self._everywhere))
        stated = self._lower("source", self._source)
        states = {name: self._trace_side(domain, name, sides[name]) for name in domain.stated_sides}
        initial = None if start is None else self._trace(*start, [*self._space, "mu"])
        viscous: tuple[list[Formula], ...] = ()
        if diffusion is not None:
            viscous = self._trace_flux("diffusion", diffusion, ["u", "du", *self._everywhere[1:]])
            viscous = viscous if any(flux != zero for flux in viscous) else ()
        return Statement(problem, fluxes, stated, states, initial, settles, viscous)

    def split_source(self) -> Iterator[tuple[Formula, list[Formula]]]:
        """Each datum that the source differentiates, which may be a bed, and the source with the
        inputs slope0, … in place of that datum's derivatives."""
        taken = self.derivatives["source"]
        for bed in dict.fromkeys(each.formula for each in taken if not each.meanings):
            with suppress(InputError):  # the source also holds the bed's curvature
                yield bed, [lower(self._source[k], bed=bed) for k in range(len(self.fields))]

    def trace_background(self, function: Function | None) -> list[Formula] | None:
        if function is None:
            return None
        return self._trace("background", function, [*self._space, "mu"])

    def _arguments(self, signature: Sequence[str]) -> Mapping[str, object]:
        return {name: self._values[name] for name in signature}

    def _lower(self, label: str, values: object, fields: tuple[str, ...] = ()) -> list[Formula]:
        listed = self.derivatives.setdefault(label, [])
        return lower_fields(label, values, fields or self.fields, listed)

    def _trace(self, label: str, function: Function, signature: Sequence[str]) -> list[Formula]:
        """Call `function` with the arguments that `signature` names; return a formula per field."""
        return self._lower(label, call(label, function, self._arguments(signature)))

    def _trace_value(self, label: str, function: Function, signature: Sequence[str]) -> Formula:
        return self._lower(label, [call(label, function, self._arguments(signature))], (label,))[0]

    def _trace_flux(
        self, label: str, function: Function, signature: Sequence[str]
    ) -> tuple[list[Formula], ...]:
        """A formula per field for each axis in space."""
        if len(self._space) == 1:
            return (self._trace(label, function, signature),)
        pair = call(label, function, self._arguments(signature))
        if not isinstance(pair, Sequence) or len(pair) != 2:
            raise InputError(
                f"the {label} of a law in x and y must return the pair ({label}_x, {label}_y)"
            )
        return tuple(self._lower(f"{label}_{axis}", part) for axis, part in zip("xy", pair))

    def _trace_side(self, domain: Domain, name: str, side: StatedSide) -> list[Formula] | None:
        function, key, signature = side.function, side.key, ["u", *side.coordinates, "mu"]
        if function is None or (isinstance(function, str) and function != "open"):
            raise InputError(
                f"the {name} side is {'not stated' if function is None else repr(function)}; "
                f"give {key}lambda {', '.join(signature)}: [...], {key}'open' or 'periodic'"
            )
        if isinstance(function, str):
            return None
        if not _takes_normal(function, len(signature)):
            return self._trace(name, function, signature)
        normal = [n.data if n.op == "constant" else stand_in(n) for n in domain.normal(name)]
        n = _Direction(normal[0]) if len(normal) == 1 else tuple(normal)
        return self._trace(name, partial(function, n=n), signature)
