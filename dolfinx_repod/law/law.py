"""A parameterised conservation law, as the user states it.

`Law` is equation (7) of Taddei and Zhang (2020), ∂u/∂t + ∂f(u)/∂x = s(u). Like `SteadyLaw`, it is
kept in the form of their equation (8), ∇·F(u) = s(u), with F = (f, u) and time as the last axis.
The user's functions are called once, on placeholders, and become the formulas of a `Statement`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal, cast

import numpy as np

from ..domain.meshes.mesh import Mesh
from ..errors import InputError
from ..parameters.box import Log
from .boxes import finish_in_box, read_box
from .data import Steady
from .meshes import finish_on_mesh, read_mesh
from .morphing import move_mesh
from .statement import Statement
from .tracer import Tracer, read_range
from .types import Function

Side = Function | Literal["open", "periodic"]
Range = Sequence[float]
Ranges = Mapping[str, Range | Log | Sequence[Range | Log] | float]


class Law:
    """∂u/∂t + ∂f(u)/∂x = ∂g/∂x + s(u), for x and t in ranges and parameters `mu` in a box.

    The functions are written with UFL's operators. `u` has one entry per field, and each function
    returns as many. `mu` gives the parameters by attribute.

    Args:
        fields: the names of the conserved fields.
        x, t: the ranges of position and time.
        flux: `flux(u, x, t, mu)`.
        initial: `initial(x, mu)`, or `Steady(guess)`.
        left, right: `side(u, t, mu)` returns the state on the side, given the state inside.
            "open" lets waves leave; what enters is the initial state there. "periodic", on both,
            joins them. A side with a last argument `n` gets the outward unit normal.
        parameters: by name, a range, a `Log` range, a list of ranges for a series, or a number
            that is held fixed.
        source: `source(u, x, t, mu)`.
        diffusion: `diffusion(u, du, x, t, mu)` is g, where `du` holds ∂u/∂x. On a side, a
            prescribed component is held, and a free one has no diffusive flux.
        derived: by name, `quantity(u, x, t, mu)` returning one value; read like a field.
        positive: the fields or derived quantities that cannot be negative. They may be zero, as
            the depth is on a dry bed.
        background: `background(x, mu)`, a state at rest, in which flux and source balance. It is
            kept exactly, and small waves on it are accurate. Shallow water needs none, and nor
            does a law that starts at rest.
        y, bottom, top: a second axis in space, and its sides. Every function then takes y after x,
            except that a side does not take the coordinate that is fixed on it. `flux` and
            `diffusion` return a pair, for x and for y, and `du` is a pair too.
        mesh, sides: a `Mesh` in the plane, in place of `x` and `y`, and a dict with a side for each
            of its names, in place of the four. A side then takes `(u, x, y, t, mu)`.
    """

    def __init__(
        self,
        *,
        fields: Sequence[str],
        x: Range | None = None,
        t: Range,
        flux: Function,
        initial: Function | Steady | None = None,
        left: Side | None = None,
        right: Side | None = None,
        parameters: Ranges | None = None,
        source: Function | None = None,
        derived: Mapping[str, Function] | None = None,
        positive: Sequence[str] | None = None,
        diffusion: Function | None = None,
        background: Function | None = None,
        y: Range | None = None,
        bottom: Side | None = None,
        top: Side | None = None,
        mesh: Mesh | None = None,
        sides: Mapping[str, Side] | None = None,
    ) -> None:
        axes = {"x": x, "t": t} if y is None and mesh is None else {"x": x, "y": y, "t": t}
        ends = {"left": left, "right": right, "bottom": bottom, "top": top}
        tracer = Tracer(fields, list(axes), parameters, derived)
        if mesh is None and sides is None:
            box = read_box(tracer, axes, ends)
        else:
            box = read_mesh(mesh, read_range("t", t), sides, {"x": x, "y": y, **ends})
        if initial is None:
            raise InputError("the law has no initial state; give initial(x, mu) or Steady(guess)")
        settles = isinstance(initial, Steady)
        if settles and "y" in axes:
            raise InputError("a Steady start has one axis in space; state initial(x, y, mu)")
        start = initial.guess if isinstance(initial, Steady) else initial
        statement = tracer.state(*box, flux, source, diffusion, ("initial", start), settles)
        finish = finish_in_box if mesh is None else finish_on_mesh
        self._statement = finish(statement, tracer, positive, tracer.trace_background(background))

    @property
    def mesh(self) -> Mesh | None:
        """The mesh that the law is stated on, if any."""
        return self._statement.problem.domain.mesh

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

    @property
    def domain(self) -> np.ndarray:
        """The range of each axis: (axes, 2). For a shape they hold it at every parameter."""
        domain = self._statement.problem.domain
        return domain.bounds[: len(domain.axes)].copy()


class SteadyLaw(Law):
    """∂f(u)/∂x + ∂g(u)/∂y = s(u); the other arguments are as for `Law`.

    Without `y` it is a law in x alone: no function takes y, and `flux` returns no pair.

    Args:
        y: a range. For a channel, either end may be a function of `(x, mu)`.
        shape: `shape(a, b, mu)` returns (x, y) on the unit square, in place of `x` and `y`. Then
            left and right are a = 0 and 1, and take b; bottom and top take a.
        flux: `flux(u, x, y, mu)` returns the pair (f, g).
        left, right: `side(u, y, mu)`, or "open" for an outflow.
        bottom, top: `side(u, x, mu)`, or "open" for an outflow.
        guess: `guess(x, y, mu)`, a rough state. It is needed only if no side prescribes every
            field.
        mesh, sides: as for `Law`. A side takes `(u, x, y, mu)`. `shape(x, y, mu)` then gives the
            new place of every point; a dict of those moves the sides that it names, and the
            inside follows.
    """

    def __init__(
        self,
        *,
        fields: Sequence[str],
        x: Range | None = None,
        y: Sequence[float | Function] | None = None,
        flux: Function,
        left: Side | None = None,
        right: Side | None = None,
        bottom: Side | None = None,
        top: Side | None = None,
        parameters: Ranges | None = None,
        source: Function | None = None,
        derived: Mapping[str, Function] | None = None,
        guess: Function | None = None,
        positive: Sequence[str] | None = None,
        diffusion: Function | None = None,
        shape: Function | Mapping[str, Function] | None = None,
        mesh: Mesh | None = None,
        sides: Mapping[str, Side] | None = None,
    ) -> None:
        if shape is not None and (x is not None or y is not None):
            raise InputError("shape takes the place of x and y, so give only one of them")
        axes = {"x": x} if y is None and shape is None and mesh is None else {"x": x, "y": y}
        ends = {"left": left, "right": right, "bottom": bottom, "top": top}
        tracer = Tracer(fields, list(axes), parameters, derived)
        if mesh is None and sides is None:
            box = read_box(tracer, axes, ends, cast("Function | None", shape))
        else:
            domain, stated = read_mesh(mesh, None, sides, {**axes, **ends})
            box = domain if shape is None else move_mesh(domain, shape, tracer), stated
        start = None if guess is None else ("guess", guess)
        statement = tracer.state(*box, flux, source, diffusion, start)
        finish = finish_in_box if mesh is None else finish_on_mesh
        self._statement = finish(statement, tracer, positive)


def statement_of(law: Law) -> Statement:
    if not isinstance(law, Law):
        raise InputError(f"the law must be a Law or a SteadyLaw, not {law!r:.60}")
    return law._statement
