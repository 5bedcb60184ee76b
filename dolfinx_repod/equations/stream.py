"""A free stream, and the coefficients of pressure and force that are measured against it.

With its density ρ, velocity V and pressure p∞, a chord c and the normal n into a wall,

    cp = (p − p∞) / (ρ|V|²/2),    C = ∫ cp n ds / c,    moment = ∫ cp (x − x₀) × n ds / c².

The drag is C along V, and the lift is C a right angle anticlockwise from it. They hold no friction.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import dolfinx_repod as repod

from ..law.types import Parameters, Scalar, Vector
from ..types import Array
from .common import Datum, VectorDatum, Where, as_vector, check_number, dot, read


class Coefficients(NamedTuple):
    """The `moment` is positive anticlockwise, so for a stream from the left it is nose down."""

    lift: Array
    drag: Array
    moment: Array


@dataclass(frozen=True)
class FreeStream:
    """What `Euler.free_stream` returns. Its data are numbers, or functions of `(x, y, mu)`."""

    gas_pressure: Callable[[Vector], Scalar]
    density: Datum
    velocity: VectorDatum
    pressure: Datum

    def cp(self, u: Vector, *where: Where) -> Scalar:
        """The coefficient of pressure, for `derived={"cp": stream.cp}` in a law or a fit."""
        density, velocity, pressure = read((self.density, self.velocity, self.pressure), where)
        velocity = as_vector("velocity", velocity, 2)
        return (self.gas_pressure(u) - pressure) / (density * dot(velocity, velocity) / 2)

    def coefficients(
        self,
        solution: repod.Solution,
        wall: str,
        chord: float = 1.0,
        about: tuple[float, float] = (0.25, 0.0),
    ) -> Coefficients:
        """Those of a steady `solution` that has the quantity "cp". The stream is read `about`."""
        cp = _get_cp(solution, chord)
        moment = cp.moment(wall, about=about) / chord**2
        turned = _join(cp.force(wall)) / chord / self._find_heading(solution, about, 0.0)
        return Coefficients(turned.imag, turned.real, moment)

    def coefficients_jacobian(
        self,
        solution: repod.Solution,
        wall: str,
        chord: float = 1.0,
        about: tuple[float, float] = (0.25, 0.0),
    ) -> Coefficients:
        """Their derivatives by the parameters, on a last axis. The stream's turning counts."""
        cp, bounds = _get_cp(solution, chord), solution._rows.problem.box.bounds
        steps = 1e-6 * np.ptp(bounds, 1)  # of a central difference of the stream's direction
        moment = cp.moment_jacobian(wall, about=about) / chord**2
        ahead, behind = (
            np.stack([self._find_heading(solution, about, z) for z in sign * np.diag(steps)], -1)
            for sign in (1, -1)
        )
        force, change = _join(cp.force(wall)), _join(cp.force_jacobian(wall).swapaxes(-1, -2))
        change = change - 1j * force[..., None] * np.angle(ahead / behind) / (2 * steps)
        turned = change / chord / self._find_heading(solution, about, 0.0)[..., None]
        return Coefficients(turned.imag, turned.real, moment)

    def _find_heading(
        self, solution: repod.Solution, place: tuple[float, float], step: Array | float
    ) -> Array:
        """V/|V| as a complex number, for each of the solution's parameters plus a `step`."""
        box, mu, headings = solution._rows.problem.box, solution.mu + step, []
        for row in np.atleast_2d(mu).tolist():
            given = Parameters({**dict(zip(box.names, row)), **box.fixed})
            velocity = read(self.velocity, (*place, given))
            headings.append(complex(*map(float, as_vector("velocity", velocity, 2))))
        if 0 in headings:
            raise repod.InputError("a free stream at rest has no lift or drag")
        return np.reshape(headings / np.abs(headings), mu.shape[:-1])


def _get_cp(solution: repod.Solution, chord: float) -> repod.Quantity:
    check_number("chord", chord, 0)
    if "cp" not in solution._rows.problem.derived:
        raise repod.InputError('the solution has no cp; state derived={"cp": stream.cp}')
    return solution["cp"]


def _join(vectors: Array) -> Array:
    """Vectors (..., 2) as complex numbers."""
    return np.asarray(vectors @ [1, 1j])
