"""One parameter's steady flow, by second-order finite volumes on grids that adapt to it.

This is the long-time limit of equation (15d) of Taddei and Zhang (2020), for any law; the solver is
ours. With the numerical flux H between limited linear reconstructions, cell i of width h_i has

    R_i(u) = H_{i+½} - H_{i-½} - h_i s(u_i) = 0.

Pseudo-transient continuation solves it by steps (diag(h)/Δt + ∂R/∂u) δu = -R with growing Δt. The
grid is refined until two successive flows agree. Positions are in the unit interval, fields are
scaled, and time is in crossings of the fastest wave.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, solve_banded

from ..errors import NumericalError
from ..symbolic.formula import (
    ONE,
    ZERO,
    Formula,
    jacobian,
    names,
    sort_nodes,
    substitute,
    variables,
)
from ..symbolic.tape import Tape
from ..types import Array
from .checks import check_solution
from .pointwise import ScaledLaw
from .scales import estimate_scales
from .statement import Statement

_LEVELS = (64, 128, 256, 512, 1024, 2048, 4096, 8192)
"""Nominal cell counts. None before the fourth is trusted, since two may miss the same feature."""
_AGREEMENT = 1e-4
"""The relative L1 gap that ends refinement. At second order the finer grid has a third of it."""
_SMOOTH = 0.02
"""Smaller steps between cells are not limited, which spares Newton's method the limiter's kinks."""
_GRADING = 0.12
"""Neighbouring widths differ by about this share at most, since abrupt changes cost accuracy."""
_LAYER = 16
"""A side's data that cannot enter leave a numerical layer in about this many cells."""
_LONGEST_STEP = 1e7
"""A step so long that it is Newton's, yet keeps the matrix of a closed domain regular."""
_LEAST_SIZE = 0.05
"""The least L1 norm that errors are divided by, so that a field at rest can converge."""
_KINK_POINTS = 1025
"""Points at which the source's switches are sought. Between two, at most one is found."""
_NEWTON_STEPS, _TIME_STEPS = 60, 1500
"""Newton's method gives up early, since time steps follow it; those must carry waves out."""
_STEADY_CHANGE, _STEADY_STEP = 1e-5, 1e4
"""A flow is steady if it changes this little, well below `_AGREEMENT`, in a step this long."""
_LARGEST_CHANGE, _TARGET_CHANGE = 0.1, 0.08
"""A step's relative change is capped, to stay among physical states; Δt aims just below the cap."""
_STEP_FACTORS, _STEP_CUT = (0.3, 4.0), 8
"""Δt changes within these factors, to keep it from swinging, and is cut after an invalid state."""
_LEAST_COURANT, _BLOW_UP = 1e-4, 1e6
"""Give up at a step far shorter than an explicit one, or a state far beyond its scale of one."""


@dataclass(frozen=True, eq=False)
class Flow:
    """`values` (n, D) at increasing `points` (n,), and an estimate of their relative L1 `error`."""

    points: Array
    values: Array
    error: float = 0.0

    def __call__(self, points: Array) -> Array:
        return np.column_stack([np.interp(points, self.points, v) for v in self.values.T])

    @property
    def weights(self) -> Array:
        """The trapezoidal rule."""
        return np.convolve(np.diff(self.points), [0.5, 0.5])

    @property
    def sizes(self) -> Array:
        """Each field's L1 norm, with a floor for those that are at rest."""
        return np.maximum(self.weights @ np.abs(self.values), _LEAST_SIZE)

    def distance(self, other: Flow) -> float:
        """The largest relative L1 difference of any field."""
        return float((self.weights @ np.abs(other(self.points) - self.values) / self.sizes).max())


class FlowSolver:
    """Finds the steady flows of a law, with the sides' fluxes of the full model at time zero."""

    def __init__(self, law: Statement) -> None:
        self.law, self.scales = law, estimate_scales(law)
        scaled, count = ScaledLaw(law), len(law.state)
        self._states = law.state + names("w", count)
        constants = {**self.scales.constants(False), "y": 0.0}
        rate = 1 / float(self.scales.speeds[0])
        self.inputs: set[str] = set()

        def fixed(formulas: list[Formula], factor: float, **more: float) -> list[Formula]:
            formulas = [factor * f for f in substitute(formulas, {**constants, **more})]
            self.inputs.update(*(formula.inputs for formula in formulas))
            return formulas

        def with_jacobian(formulas: list[Formula], states: list[str]) -> Tape:
            return Tape([*formulas, *jacobian(formulas, states)])

        between = scaled.numerical_flux(scaled.u, variables("w", count), [ONE, ZERO])
        source = fixed(scaled.source, rate)
        self._between = with_jacobian(fixed(between, rate), self._states)
        self._left = with_jacobian(fixed(scaled.side_flux("left"), -rate, nx=-1.0), law.state)
        self._right = with_jacobian(fixed(scaled.side_flux("right"), rate, nx=1.0), law.state)
        self._source = with_jacobian(source, law.state)
        self._guess = Tape(fixed(scaled.scaled(law.guess()), 1.0))
        self._switches = [
            (Tape(node.operands), node.data.breaks)
            if node.op == "lookup"
            else (Tape([node.operands[0] - node.operands[1]]), np.zeros(1))
            for node in sort_nodes(source)
            if node.op in ("lookup", "less") and law.is_data([node])
        ]

    def __call__(self, mu: Array) -> Flow:
        values = dict(zip(names("mu", len(mu)), mu, strict=True))
        kinks = self._find_kinks(values)
        faces, u = np.linspace(0, 1, _LEVELS[0] + 1), None
        flow: Flow | None = None
        for level in _LEVELS:
            old, faces = faces, _snap_to_kinks(_adapt_grid(faces, u, level), kinks)
            if u is None:  # average the guess over eight points of each cell
                within = faces[:-1] + np.diff(faces) * np.linspace(1 / 16, 15 / 16, 8)[:, None]
                start = self._guess({**values, "x": within}).mean(axis=1).T
            else:
                start = _transfer(u, old, faces)
            for dt in [1 / level] if u is None else [_LONGEST_STEP, 1 / level]:
                u, place = self._relax(faces, start, values, dt)
                if u is not None:
                    break
            if u is None and level > _LEVELS[1]:  # a coarser grid may only have missed a feature
                x = self.law.problem.domain.from_unit(np.array([place, 0.0]))[0]
                raise NumericalError(
                    f"no steady flow was found for {self.law.problem.box.describe(mu)}: it does "
                    f"not settle near x={x:.4g}; check the sides' first values, or the guess"
                )
            if u is not None:
                coarse, flow = flow, _trim_layers(faces, u)
                error = flow.distance(coarse) if coarse else np.inf
                if error < _AGREEMENT and level >= _LEVELS[3]:
                    break
        assert flow is not None
        self._check(mu, flow)
        return Flow(flow.points, flow.values, error / 3)

    def _check(self, mu: Array, flow: Flow) -> None:
        points = np.column_stack([flow.points, 0 * flow.points])
        for side, part in (("", slice(None)), ("left", slice(1)), ("right", slice(-1, None))):
            check_solution(self.law, mu, points[part], flow.values[part] * self.scales.fields, side)

    def _find_kinks(self, values: dict[str, Array]) -> Array:
        """Where the source may jump: inside a cell, that would cost an order of accuracy."""
        line, found = np.linspace(0, 1, _KINK_POINTS), [np.zeros(0)]
        for tape, levels in self._switches:
            argument = tape({**values, "x": line})[0]
            rank = np.searchsorted(levels, argument)
            k = np.flatnonzero(np.diff(rank))
            level = levels[np.minimum(rank[k], rank[k + 1])]
            found.append(line[k] + line[1] * (level - argument[k]) / np.diff(argument)[k])
        return np.concatenate(found)

    def _evaluate(self, tape: Tape, values: dict[str, Array], state: Array) -> tuple[Array, Array]:
        """Values (n, D) and derivatives (n, D, states) at `state` (n, states) or (states,)."""
        count = len(self.law.state)
        result = tape({**values, **dict(zip(self._states, state.T))}).T
        derivatives = result[..., count:].reshape(-1, count, state.shape[-1])
        return result[..., :count].reshape(-1, count), derivatives

    def _linearise(self, faces: Array, u: Array, values: dict[str, Array]) -> tuple[Array, Array]:
        """The residual (n, D), and its Jacobian (5, n, D, D) by cells two before to two after."""
        (cells, count), widths = u.shape, np.diff(faces)[:, None]
        rise, by_cell = _reconstruct(faces, u)
        pairs = np.hstack([(u + rise)[:-1], (u - rise)[1:]])
        inner, by_pair = self._evaluate(self._between, {**values, "x": faces[1:-1]}, pairs)
        left, by_first = self._evaluate(self._left, values, u[0])
        right, by_last = self._evaluate(self._right, values, u[-1])
        source, by_own = self._evaluate(self._source, {**values, "x": _centres(faces)}, u)
        own = np.array([0.0, 1.0, 0.0])[:, None, None]
        by_face = np.zeros((4, cells + 1, count, count))
        by_face[:3, 1:-1] = by_pair[..., :count] * (own + by_cell)[:, :-1, None]
        by_face[1:, 1:-1] += by_pair[..., count:] * (own - by_cell)[:, 1:, None]
        by_face[2, :1], by_face[1, -1:] = by_first, by_last
        blocks = np.zeros((5, cells, count, count))
        blocks[1:] = by_face[:, 1:]
        blocks[:4] -= by_face[:, :-1]
        blocks[2] -= widths[..., None] * by_own
        return np.diff(np.vstack([left, inner, right]), axis=0) - widths * source, blocks

    def _relax(
        self, faces: Array, u: Array, values: dict[str, Array], dt: float
    ) -> tuple[Array | None, float]:
        """The steady state by implicit steps from `dt` up; or None, and where it failed.

        Starting at the longest step makes this a damped Newton method. All cells share the step, so
        that a closed domain keeps what the guess put in it.
        """
        newton, widths, place = dt == _LONGEST_STEP, np.diff(faces), 0
        residual, blocks = self._linearise(faces, u, values)
        for _ in range(_NEWTON_STEPS if newton else _TIME_STEPS):
            step = _solve_blocks(blocks, widths / dt, -residual)
            change = np.abs(step) / np.maximum(np.abs(u).max(axis=0), 1.0)
            size = max(change.max(), 1e-30)
            if size < _STEADY_CHANGE and dt >= _STEADY_STEP:
                return u + step, 0.0
            trial = u + step * min(1.0, _LARGEST_CHANGE / size)
            terms = self._linearise(faces, trial, values)
            broken = ~np.isfinite(terms[1]).all(axis=(0, 2, 3)) | ~np.isfinite(terms[0]).all(axis=1)
            if np.isfinite(size):
                place = int((broken if broken.any() else change.max(axis=1)).argmax())
            if not broken.any():
                u, (residual, blocks) = trial, terms
                growth = np.clip(_TARGET_CHANGE / size, *_STEP_FACTORS)
                dt = dt if newton else min(dt * growth, _LONGEST_STEP)
            elif newton:
                break
            else:
                dt /= _STEP_CUT
            if dt < _LEAST_COURANT * widths.min() or np.abs(u).max() > _BLOW_UP:
                break
        return None, float(_centres(faces)[place])


def _centres(faces: Array) -> Array:
    return (faces[1:] + faces[:-1]) / 2


def _reconstruct(faces: Array, u: Array) -> tuple[Array, Array]:
    """The change of `u` (n, D) from each cell's centre to its right face, and its derivatives.

    From the one-sided estimates a and b, van Albada's limiter gives (a + b)(ab + e)/(a² + b² + 2e),
    with e = (`_SMOOTH`/2)². The derivatives (3, n, D) are by the cell before, the cell itself and
    the cell after. The end cells are flat, which costs nothing since they are tiny.
    """
    half, gaps = np.diff(faces)[1:-1, None] / 2, np.diff(_centres(faces))[:, None]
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


def _solve_blocks(blocks: Array, diagonal: Array, load: Array) -> Array:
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


def _adapt_grid(faces: Array, u: Array | None, level: int) -> Array:
    """Faces of about `level` cells with density 1 + ∛|u''|, and more cells to grade the sides."""
    density = np.ones(len(faces))
    if u is not None:
        derivatives = np.diff(u, axis=0) / np.diff(_centres(faces))[:, None]
        curvature = np.abs(np.diff(derivatives, axis=0)).sum(axis=1) / np.diff(faces)[1:-1]
        # The cube root gives the least L1 error, and lets no jump take all the cells.
        density += np.interp(faces, _centres(faces)[1:-1], np.cbrt(curvature))
    least = (_LEVELS[0] / level) ** 2 / level / 2
    sizes = np.maximum(_centres(density) @ np.diff(faces) / level / density, least)
    sizes[[0, -1]] = least
    ramp = _GRADING * faces
    sizes = np.minimum.accumulate(sizes - ramp) + ramp
    sizes = np.minimum.accumulate((sizes + ramp)[::-1])[::-1] - ramp
    counted = np.concatenate([[0.0], np.cumsum(np.diff(faces) / _centres(sizes))])
    return np.interp(np.linspace(0, counted[-1], round(counted[-1]) + 1), counted, faces)


def _snap_to_kinks(faces: Array, kinks: Array) -> Array:
    """The grid stretched so that the face nearest to each kink lies on it."""
    index = np.arange(len(faces))
    exact = np.interp(kinks, faces, index)
    nearest, first = np.unique(np.rint(exact), return_index=True)
    inside = (nearest > 0) & (nearest < index[-1])
    knots = [0, *nearest[inside], index[-1]], [0, *exact[first][inside], index[-1]]
    return np.interp(np.interp(index, *knots), index, faces)


def _transfer(u: Array, old: Array, faces: Array) -> Array:
    """The state on other cells, with the same integrals."""
    new = Flow(_centres(old), u)(_centres(faces))
    return new + (np.diff(old) @ u - np.diff(faces) @ new)


def _trim_layers(faces: Array, u: Array) -> Flow:
    """The flow with its boundary layers replaced by linear extrapolation from inside.

    The layers are numerical, and an open side of the law would read them as its outer state.
    """
    x, u = _centres(faces)[_LAYER:-_LAYER], u[_LAYER:-_LAYER]
    first = u[0] - x[0] * (u[4] - u[0]) / (x[4] - x[0])
    last = u[-1] + (1 - x[-1]) * (u[-1] - u[-5]) / (x[-1] - x[-5])
    return Flow(np.concatenate([[0.0], x, [1.0]]), np.vstack([first, u, last]))
