"""The residual of a steady flow in x alone, by second-order finite volumes, and its Jacobian.

With Rusanov's flux H between limited linear reconstructions, and the diffusive flux G from central
differences, cell i of width h_i has

    R_i(u) = (H − G)_{i+½} − (H − G)_{i−½} − h_i s(u_i).

Unlike the marcher's, its limiter is smooth, for Newton's method. H and the fluxes on the sides are
the DG scheme's, at the first time if the law has one. Positions are in the unit interval, fields
are scaled, and time is in crossings of the fastest wave.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import LinAlgError, solve_banded

from ....domain.domain import SIDES
from ....law.fluxes import keep_prescribed
from ....law.pointwise import ScaledLaw
from ....law.scales import Scales
from ....law.statement import Statement
from ....rounding import NOISE
from ....symbolic.formula import (
    ONE,
    ZERO,
    Formula,
    jacobian,
    names,
    substitute,
    variable,
    variables,
)
from ....symbolic.matrices import Vector
from ....symbolic.tape import Tape
from ....types import Array
from .flow import find_middles

_SMOOTH = 0.02
"""Smaller steps between cells are not limited, which spares Newton's method the limiter's kinks."""


class Residual:
    """R for a `law` whose data have the `scales`. `inputs` are those that it reads."""

    def __init__(self, law: Statement, scales: Scales) -> None:
        self._scaled = scaled = ScaledLaw(
            replace(law, problem=replace(law.problem, background=None))
        )
        self.law, self._constants = law, {**scales.constants(law.steady), "y": 0.0, "ny": 0.0}
        self._states = law.state + names("w", scaled.count)
        self.guess = substitute(scaled.scaled(law.guess()), self._constants)
        self.source = substitute(scaled.source, self._constants)
        self.inputs: set[str] = set()

        u, w = scaled.u, variables("w", scaled.count)
        self._between = self._record(scaled.numerical_flux(u, w, (ONE, ZERO)), self._states)
        self._sides = [self._record(self._side_flux(side), law.state) for side in law.sides]
        self._source = self._record(scaled.source, law.state)
        self._waves = self._record(scaled.flux[0], law.state)
        if law.diffusion:
            mean = [(a + b) / 2 for a, b in zip(u, w)]
            self._diffusion = self._record(self._diffuse(mean, u, w), self._states)

    def _record(self, fluxes: Vector, states: list[str]) -> Tape:
        """The `fluxes` over the largest wave speed, and their derivatives by the `states`."""
        fluxes = substitute([f / variable("speed0") for f in fluxes], self._constants)
        self.inputs.update(*(f.inputs for f in fluxes))
        return Tape([*fluxes, *jacobian(fluxes, states)])

    def _diffuse(self, state: Vector, left: Vector, right: Vector) -> list[Formula]:
        """G at `state`, with the slope between two states that lie the input "gap" apart."""
        slopes = [(b - a) / variable("gap") for a, b in zip(left, right)]
        inputs = zip([*self.law.state, *self.law.gradient[0]], [*state, *slopes])
        return substitute(self._scaled.scale_diffusion()[: len(state)], dict(inputs))

    def _side_flux(self, name: str) -> list[Formula]:
        """The flux through a side, from left to right."""
        scaled, side = self._scaled, SIDES[name]
        flux, outer = [side.outward * f for f in scaled.side_flux(name)], scaled.side_state(name)
        if self.law.diffusion and outer is not None:
            whole = self._diffuse(outer, *(scaled.u, outer)[:: side.outward])
            held = keep_prescribed(whole, outer, self.law.state)
            flux = [f - g for f, g in zip(flux, held)]
        return substitute(flux, {"x": side.end, "nx": side.outward})

    def _evaluate(self, tape: Tape, values: dict[str, Array], state: Array) -> tuple[Array, Array]:
        """Values (n, D) and derivatives (n, D, states) at `state` (n, states), or at one."""
        count = len(self.law.state)
        result = tape({**values, **dict(zip(self._states, state.T))}).T
        derivatives = result[..., count:].reshape(-1, count, state.shape[-1])
        return result[..., :count].reshape(-1, count), derivatives

    def linearise(self, faces: Array, u: Array, values: dict[str, Array]) -> tuple[Array, Array]:
        """The residual (n, D), and its Jacobian (5, n, D, D) by cells two before to two after."""
        (cells, count), widths = u.shape, np.diff(faces)[:, None]
        rise, by_cell = _reconstruct(faces, u)
        pairs = np.hstack([(u + rise)[:-1], (u - rise)[1:]])
        inner, by_pair = self._evaluate(self._between, {**values, "x": faces[1:-1]}, pairs)
        (left, by_first), (right, by_last) = (
            self._evaluate(tape, {**values, "gap": widths[k, 0] / 2}, u[k])
            for tape, k in zip(self._sides, (0, -1))
        )
        source, by_state = self._evaluate(self._source, {**values, "x": find_middles(faces)}, u)
        middle = np.array([0.0, 1.0, 0.0])[:, None, None]
        by_face = np.zeros((4, cells + 1, count, count))
        by_face[:3, 1:-1] = by_pair[..., :count] * (middle + by_cell)[:, :-1, None]
        by_face[1:, 1:-1] += by_pair[..., count:] * (middle - by_cell)[:, 1:, None]
        if self.law.diffusion:
            place = {**values, "x": faces[1:-1], "gap": np.diff(find_middles(faces))}
            viscous, by_pair = self._evaluate(self._diffusion, place, np.hstack([u[:-1], u[1:]]))
            inner = inner - viscous
            by_face[1:3, 1:-1] -= np.split(by_pair, 2, axis=-1)
        by_face[2, :1], by_face[1, -1:] = by_first, by_last
        blocks = np.zeros((5, cells, count, count))
        blocks[1:] = by_face[:, 1:]
        blocks[:4] -= by_face[:, :-1]
        blocks[2] -= widths[..., None] * by_state
        return np.diff(np.vstack([left, inner, right]), axis=0) - widths * source, blocks

    def count_forward(self, faces: Array, u: Array, values: dict[str, Array]) -> Array:
        """How many waves run to the right in each cell: (n,)."""
        matrices = self._evaluate(self._waves, {**values, "x": find_middles(faces)}, u)[1]
        return np.sum(np.linalg.eigvals(np.nan_to_num(matrices)).real > NOISE, axis=1)


def _reconstruct(faces: Array, u: Array) -> tuple[Array, Array]:
    """The change of `u` (n, D) from each cell's centre to its right face, and its derivatives.

    From the one-sided estimates a and b, van Albada's limiter gives (a + b)(ab + e)/(a² + b² + 2e),
    with e = (`_SMOOTH`/2)². The derivatives (3, n, D) are by the cell before, the cell itself and
    the cell after. The end cells are flat, which costs nothing since they are tiny.
    """
    half, gaps = np.diff(faces)[1:-1, None] / 2, np.diff(find_middles(faces))[:, None]
    before, after = half / gaps[:-1], half / gaps[1:]
    a, b = before * (u[1:-1] - u[:-2]), after * (u[2:] - u[1:-1])
    floor = (_SMOOTH / 2) ** 2
    product, squares = a * b + floor, a * a + b * b + 2 * floor
    rise, derivatives = np.zeros_like(u), np.zeros((3, *u.shape))
    rise[1:-1] = limited = (a + b) * product / squares
    by_a = before * (product + (a + b) * b - 2 * a * limited) / squares
    by_b = after * (product + (a + b) * a - 2 * b * limited) / squares
    derivatives[:, 1:-1] = -by_a, by_a - by_b, by_b
    return rise, derivatives


def solve_blocks(blocks: Array, diagonal: Array, load: Array) -> Array:
    """Solve (J + diag(`diagonal`)) x = `load` (n, D) for J in `blocks`; NaN if it is singular."""
    cells, count = load.shape
    reach = 3 * count - 1
    bands = np.zeros((2 * reach + 1, cells + 4, count))
    for k, i, j in np.ndindex(5, count, count):
        bands[reach + (2 - k) * count + i - j, k : k + cells, j] = blocks[k, :, i, j]
    bands[reach, 2:-2] += diagonal[:, None]
    matrix = bands[:, 2:-2].reshape(len(bands), -1)
    try:
        step = solve_banded((reach, reach), matrix, load.ravel(), check_finite=False)
    except LinAlgError:
        return np.full_like(load, np.nan)
    return step.reshape(load.shape)
