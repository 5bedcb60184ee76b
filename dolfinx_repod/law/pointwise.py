"""From a law to the pointwise terms of its DG scheme, on the unit square and in scaled fields.

Each field is divided by its size, and the rectangle of lengths (L, T) becomes the unit square.
Equation (8) of Taddei and Zhang (2020), ∇·F(u) = S(u), then holds with

    F_x ← r (T/L) F_x / size,    F_y ← r F_y / size,    S ← r T S / size,

where the rate r is 1 for a law in time (see `Scales.constants`). Across a facet with normal n and
inner and outer states u⁺ and u⁻, the flux is Rusanov's, their equation (12c):

    H(u⁺, u⁻, n) = ½ (F(u⁺) + F(u⁻))·n + ½ τ (u⁺ - u⁻).

The paper prints the last term with the other sign. H is homogeneous of degree one in n, so the
normal n = g G⁻ᵀ N of a map with gradient G and determinant g gives their equation (12b).

The paper's τ is the largest wave speed. Ours is a smooth bound that needs no eigenvalues: those of
∂(F·n)/∂u lie within m ± R, as `bound_spectrum` gives them, so τ = |m| + R.

A law's own diffusion is scaled as F is. On a shape the rectangle is its bounds, and x is mirrored
if the shape turns the square over. Along a periodic axis, data are read at the position modulo one.

The scaling and the fluxes on the sides are ours too.
"""

from __future__ import annotations

import math
from dataclasses import replace

from ..domain.domain import Domain
from ..domain.shape import COORDINATES
from ..online.residual.terms import Terms, label_side
from ..rounding import NOISE, NUDGE
from ..symbolic.formula import (
    ZERO,
    Formula,
    Operand,
    apply,
    jacobian,
    least,
    most,
    name_values,
    substitute,
    total,
    variable,
    variables,
)
from ..symbolic.matrices import Vector, bound_spectrum, multiply
from .background import evaluate_at_rest, subtract_background
from .fluxes import hll
from .sides import find_fixed_fluxes
from .statement import Statement, build_position
from .tracing.expressions import stand_in
from .tracing.lowering import call, lower, lower_fields
from .types import Function
from .viscosity import PaperViscosity, Viscosity

_SMOOTHING = 0.02
"""|·| and max are smoothed over this share of the largest wave speed, for Newton's method."""
_RADIUS_SMOOTHING = 0.01
"""|R²| is smoothed over this share of δ² (see `_smoothing`), so R has a derivative at zero."""


def _sqrt(value: Formula) -> Formula:
    return apply("sqrt", value)


def _wrap(position: Formula) -> Formula:
    """The position modulo one. It is nudged, so that the cells at the join read the same data."""
    return 0.5 + apply("atan", apply("tan", math.pi * (position + (NUDGE - 0.5)))) / math.pi


def _locate(domain: Domain) -> dict[str, Formula]:
    """The inputs by which a law reads a place, from the mapped position in the unit square."""
    unit = [_wrap(z) if d in domain.periodic else z for d, z in enumerate(map(variable, "xy"))]
    square = dict(zip(COORDINATES, unit, strict=True))
    return square | dict(zip("xy", substitute(build_position(domain), square), strict=True))


class ScaledLaw:
    """A law's flux, wave speeds and numerical fluxes for any scaled state and normal.

    The state is the departure from the background. `law` is its law, and `stated` the user's.
    """

    def __init__(
        self,
        law: Statement,
        numerical_flux: Function | None = None,
        wave_speed: Function | None = None,
    ) -> None:
        self.stated, law = law, subtract_background(law)
        self.law, self._user_flux, self._user_speed = law, numerical_flux, wave_speed
        self.count = count = len(law.state)
        self.u = variables("u", count)
        domain = law.problem.domain
        (x0, x1), (y0, y1) = domain.bounds.tolist()
        if domain.shape is not None and domain.shape.orientation < 0:
            x0, x1 = x1, x0
        self._origin, self._lengths = (x0, y0), (x1 - x0, y1 - y0)
        self._sizes = variables("scale", count)
        self._physical: dict[str, Operand] = {
            **_locate(domain),
            **{name: s * u for name, s, u in zip(law.state, self._sizes, self.u, strict=True)},
        }
        for slopes, length in zip(law.gradient, self._lengths):
            self._physical.update(
                (name, size / length * variable(name)) for name, size in zip(slopes, self._sizes)
            )
        rate = variable("rate") if law.steady else 1.0
        self._stretch = [rate * (y1 - y0) / (x1 - x0), rate]
        flux_y = self.scaled(law.flux[1], rate) if law.steady else self.u
        self.flux = (self.scaled(law.flux[0], self._stretch[0]), flux_y)
        self.source = self.scaled(law.source, rate * (y1 - y0))
        normal = [s * variable(f"n{z}") for s, z in zip(self._stretch, "xy")][: len(law.space)]
        across = multiply(list(zip(*law.flux[: len(normal)])), normal)
        centre, square = substitute(bound_spectrum(across, law.state), self._physical)
        self._spectrum = [centre if law.steady else centre + variable("ny"), square]
        self._rest = self.scaled(law.problem.background or [ZERO] * count)

    def scaled(self, formulas: Vector, factor: Operand = 1.0) -> list[Formula]:
        """`factor` times one formula per field over that field's size, in the scaled inputs."""
        physical = substitute(formulas, self._physical)
        return [
            u if formula is u and factor == 1.0 else factor / size * value
            for formula, u, size, value in zip(formulas, self.u, self._sizes, physical, strict=True)
        ]

    def at(self, formulas: Vector, state: Vector) -> list[Formula]:
        """The formulas with `state` in place of u."""
        return substitute(formulas, dict(zip(self.law.state, state, strict=True)))

    def scale_diffusion(self) -> list[Formula]:
        """G, with its x components first. There is none along time or an idle axis."""
        fluxes = [f for g, s in zip(self.law.diffusion, self._stretch) for f in self.scaled(g, s)]
        return fluxes + [ZERO] * (2 * self.count - len(fluxes))

    def scale_shape(self) -> dict[str, list[Formula]]:
        """The terms "shape" and "zoom" of a shaped domain."""
        places = _locate(self.law.problem.domain)
        shape = [
            (places[z] - low) / size for z, low, size in zip("xy", self._origin, self._lengths)
        ]
        centre = name_values("mu", self.law.problem.box.centre.tolist())
        g = jacobian(substitute(shape, centre), ("x", "y"))
        return {"shape": shape, "zoom": [_sqrt(g[0] * g[3] - g[1] * g[2])]}

    def normal_flux(self, state: Vector, n: Vector) -> list[Formula]:
        fx, fy = (self.at(flux, state) for flux in self.flux)
        return [n[0] * a + n[1] * b for a, b in zip(fx, fy, strict=True)]

    def _smoothing(self, n: Vector) -> Formula:
        """δ², for |a| ≈ √(a² + δ²). δ is `_SMOOTHING` times the largest speed along `n`."""
        return _SMOOTHING**2 * total((variable(f"speed{d}") * n[d]) ** 2 for d in range(2))

    def _bound_spectrum(self, state: Vector, n: Vector) -> tuple[Formula, Formula]:
        """The centre m and radius R of an interval that holds every eigenvalue of ∂(F·n)/∂u."""
        inputs = zip([*self.law.state, "nx", "ny"], [*state, *n], strict=True)
        centre, square = substitute(self._spectrum, dict(inputs))
        # The absolute value lets Newton's method pass through an overshoot to negative pressure.
        size = _sqrt(square * square + (_RADIUS_SMOOTHING * self._smoothing(n)) ** 2)
        return centre, ZERO if square is ZERO else _sqrt(size)

    def speed(self, state: Vector, n: Vector) -> Formula:
        """A smooth bound τ on the wave speeds along `n` at one state: ours, or the user's."""
        if self._user_speed is None:
            centre, radius = self._bound_spectrum(state, n)
            return _sqrt(centre * centre + self._smoothing(n)) + radius
        arguments = {
            "u": tuple(stand_in(s * (u + a)) for s, u, a in zip(self._sizes, state, self._rest)),
            "n": tuple(stand_in(s * entry) for s, entry in zip(self._stretch, n, strict=True)),
        }
        speed = lower(call("wave_speed", self._user_speed, arguments))
        return _sqrt(speed**2 + self._smoothing(n))

    def speed_between(self, inner: Vector, outer: Vector, n: Vector) -> Formula:
        """A smooth bound on the wave speeds of two states."""
        a, b = self.speed(inner, n), self.speed(outer, n)
        return (a + b + _sqrt((a - b) ** 2 + self._smoothing(n))) / 2

    def numerical_flux(self, inner: Vector, outer: Vector, n: Vector) -> list[Formula]:
        """Rusanov's flux, unless the user gave another."""
        speed = self.speed_between(inner, outer, n)
        fluxes = self.normal_flux(inner, n), self.normal_flux(outer, n)
        if self._user_flux is None:
            parts = zip(inner, outer, *fluxes, strict=True)
            return [(f + g + speed * (u - w)) / 2 for u, w, f, g in parts]
        labels = ("inner", "outer", "flux_inner", "flux_outer")
        # The user's flux is of the whole state, and that of the background is taken off after.
        at_rest = self._find_flux_at_rest(n)
        pairs = zip((inner, outer, *fluxes), (self._rest, self._rest, at_rest, at_rest))
        values = (tuple(stand_in(a + b) for a, b in zip(*pair)) for pair in pairs)
        arguments = {**dict(zip(labels, values, strict=True)), "speed": stand_in(speed)}
        result = call("numerical_flux", self._user_flux, arguments)
        whole = lower_fields("numerical_flux", result, self.law.problem.fields)
        return [f - g for f, g in zip(whole, at_rest)]

    def _find_flux_at_rest(self, n: Vector) -> list[Formula]:
        background = self.law.problem.background
        if background is None:
            return self._rest
        flux = evaluate_at_rest(replace(self.stated, diffusion=()), background)[0][0]
        flux = self.scaled(flux, self._stretch[0])
        return [n[0] * f + n[1] * u for f, u in zip(flux, self._rest)]

    def _hll_flux(self, inner: Vector, outer: Vector, n: Vector) -> list[Formula]:
        """Where all waves leave it is the inner flux, so only what enters reads the outer state."""
        (a, ra), (b, rb) = self._bound_spectrum(inner, n), self._bound_spectrum(outer, n)
        gap = NOISE * _sqrt(self._smoothing(n))  # the flux's derivatives divide by its square
        fluxes = self.normal_flux(inner, n), self.normal_flux(outer, n)
        return hll(inner, outer, fluxes, least(a - ra, b - rb, -gap), most(a + ra, b + rb, gap))

    def side_state(self, side: str) -> list[Formula] | None:
        """The scaled state that a side prescribes, or None if it is open or the final time."""
        starts = side == "bottom" and not self.law.steady
        stated = self.law.initial if starts else self.law.sides.get(side)
        # On a mesh a side reads the physical unit normal, and the scheme's is scaled and mapped.
        x, y = (variable(f"n{z}") / length for z, length in zip("xy", self._lengths))
        unit = {"nx": x / _sqrt(x * x + y * y), "ny": y / _sqrt(x * x + y * y)}
        return None if stated is None else self.scaled(substitute(stated, unit))

    def _pin(self, formulas: Vector, side: str) -> list[Formula]:
        """With the coordinate that is constant along a side of the square, exactly."""
        place = self.law.problem.domain.scheme_sides[side]
        return substitute(formulas, {"xy"[place.axis]: float(place.end)} if place else {})

    def side_flux(self, side: str) -> list[Formula]:
        """The outward flux on a side, where g is the state it prescribes.

        - At the first time it is F(g)·n. At the final time and a steady outflow it is F(u)·n.
        - On an open side of a law in time it is the HLL flux towards the initial state.
        - If g is data alone it is H(u, g, n). If g depends on u it is F(g)·n + τ (u - g).
        - It is zero along the idle axis of a law in x alone, and where periodic ends leave no side.
        """
        domain = self.law.problem.domain
        axis = place.axis if (place := domain.scheme_sides[side]) else None
        if side not in domain.sides and (axis == 0 or self.law.steady):
            return [ZERO] * self.count
        n = [
            variable(f"n{z}") if d == axis or not domain.fills_bounds else ZERO
            for d, z in enumerate("xy")
        ]
        u, state = self.u, self.side_state(side)
        if axis == 1 and not self.law.steady:
            flux = self.normal_flux(state or u, n)
        elif state is None and self.law.steady:
            flux = self.normal_flux(u, n)
        elif state is None:
            flux = self._hll_flux(u, self.scaled(self.law.guess()), n)
        elif self.law.is_data(state):
            flux = self.numerical_flux(u, state, n)
        else:  # exact for any component whose flux the side prescribes
            speed = self.speed_between(u, state, n)
            fixed = find_fixed_fluxes(self.stated, side)
            gaps = (ZERO if k in fixed else u[k] - state[k] for k in range(self.count))
            flux = [f + speed * gap for f, gap in zip(self.normal_flux(state, n), gaps)]
        return self._pin(flux, side)

    def held_gap(self, side: str) -> list[Formula]:
        """u - g on a side in space that prescribes g, and zero on any other."""
        state = self.side_state(side) if side in self.law.sides else None
        gap = [u - w for u, w in zip(self.u, state or self.u, strict=True)]
        return self._pin(gap, side)


def build_terms(law: ScaledLaw, degree: int, viscosity: Viscosity | PaperViscosity) -> Terms:
    """The integrands of the residual, equations (11) to (13) of the paper, as formulas.

    `gap_<side>` is the jump u - g of their equation (42), through which diffusion crosses a side.
    It is zero except with the paper's viscosity.
    """
    epsilon, tensor = viscosity._formulas(law.stated, degree)
    normal = [variable("nx"), variable("ny")]
    formulas = {
        "flux": [*law.flux[0], *law.flux[1]],
        "source": law.source,
        "facet": law.numerical_flux(law.u, variables("w", law.count), normal),
        "viscosity": [epsilon],
        "diffusion": tensor,
    }
    domain = law.law.problem.domain
    for number, side in enumerate(domain.scheme_sides):
        key = label_side(number)
        state = law.side_state(side) if isinstance(viscosity, PaperViscosity) else None
        formulas[key] = law.side_flux(side)
        formulas[f"gap_{key}"] = [u - w for u, w in zip(law.u, state or law.u, strict=True)]
        if law.law.diffusion:
            formulas[f"held_{key}"] = law.held_gap(side)
    if law.law.diffusion:
        formulas["viscous"] = law.scale_diffusion()
    if domain.shape is not None:
        formulas.update(law.scale_shape())
    return Terms(formulas)
