"""The shock reflection by MUSCL-Hancock in Numba, marched in pseudo-time from the free stream.

States are stored as (row, field, column), so that a row stays in the cache and its loops vectorise.
"""

import numpy as np

from . import problems
from .compiled_common import bracket, kernel, limited
from .problems import DUCT, GAMMA, Array

State = tuple[float, float, float, float]

# The march stops when the free stream has crossed the duct this often; the error has levelled off.
_CROSSINGS = 2.25
_COURANT = 1.0
_duct_states = kernel(problems.duct_states)


@kernel
def shock_reflection(mus: Array, nx: int, ny: int, x: Array, y: Array) -> Array:
    """Return (len(mus), len(x), 4) conserved fields at the points, from nx by ny cells."""
    out = np.empty((len(mus), len(x), 4))
    dx, dy = DUCT / nx, 1 / ny
    u, w = np.empty((ny, 4, nx)), np.empty((ny + 2, 4, nx + 2))
    sx, sy, mid = np.empty((4, nx)), np.empty((4, nx)), np.empty((4, nx))
    face, north, south = np.empty((4, nx)), np.empty((4, nx)), np.empty((4, nx))
    below, above, along = np.empty((4, nx)), np.empty((4, nx)), np.empty((2, 4, nx))

    for m in range(len(mus)):
        free, top = _duct_states(mus[m])
        inflow = _flux_x(free[0], free[1], free[2], free[3])
        start = _conserved(free[0], free[1], free[2], free[3])
        for c in range(4):
            u[:, c], w[:, c], w[ny + 1, c] = start[c], free[c], top[c]
        # Shocks slow the gas by more than they raise its speed of sound, so these bound the waves.
        rate = (free[1] + 1) / dx + (np.sqrt(GAMMA * top[3] / top[0]) - top[2]) / dy
        dt = _COURANT / rate
        rx, ry = dt / dx, dt / dy

        for _ in range(int(_CROSSINGS * DUCT / free[1] / dt) + 1):
            for j in range(ny):
                _primitives(u[j], w[j + 1])
            _mirror(w[1], w[0])
            # A row is updated one pass late, once the flux through its top is known.
            for j in range(ny + 1):
                if j < ny:
                    _slopes(w[j], w[j + 1], w[j + 2], sx, sy)
                    _half_step(w[j + 1], sx, sy, rx, ry, mid)
                    _shift(mid, sx, 0.5, face)
                    _upwind(face, along[j % 2])
                    _shift(mid, sy, -0.5, south)
                else:
                    for c in range(4):
                        south[c] = top[c]
                if j == 0:
                    _mirror(south, north)
                _hll(north, south, above)
                if j > 0:
                    _update(u[j - 1], inflow, along[(j - 1) % 2], below, above, rx, ry)
                _shift(mid, sy, 0.5, north)
                below, above = above, below

        for k in range(len(x)):
            i, a = bracket(x[k] / dx, nx)
            j, b = bracket(y[k] / dy, ny)
            for c in range(4):
                low = u[j, c, i] + a * (u[j, c, i + 1] - u[j, c, i])
                high = u[j + 1, c, i] + a * (u[j + 1, c, i + 1] - u[j + 1, c, i])
                out[m, k, c] = low + b * (high - low)
    return out


@kernel
def _conserved(rho: float, u: float, v: float, p: float) -> State:
    return rho, rho * u, rho * v, p / (GAMMA - 1) + 0.5 * rho * (u * u + v * v)


@kernel
def _flux_x(rho: float, u: float, v: float, p: float) -> State:
    _, mx, my, energy = _conserved(rho, u, v, p)
    return mx, mx * u + p, my * u, (energy + p) * u


@kernel
def _primitives(u: Array, w: Array) -> None:
    n = u.shape[1]
    for i in range(n):
        rho, mx, my, energy = u[0, i], u[1, i], u[2, i], u[3, i]
        vx, vy = mx / rho, my / rho
        w[0, i + 1], w[1, i + 1], w[2, i + 1] = rho, vx, vy
        w[3, i + 1] = (GAMMA - 1) * (energy - 0.5 * (mx * vx + my * vy))
    for c in range(4):
        w[c, n + 1] = w[c, n]


@kernel
def _mirror(inside: Array, outside: Array) -> None:
    for c in range(4):
        sign = -1.0 if c == 2 else 1.0
        for i in range(inside.shape[1]):
            outside[c, i] = sign * inside[c, i]


@kernel
def _slopes(low: Array, w: Array, high: Array, sx: Array, sy: Array) -> None:
    for c in range(4):
        for i in range(sx.shape[1]):
            centre = w[c, i + 1]
            sx[c, i] = limited(centre - w[c, i], w[c, i + 2] - centre)
            sy[c, i] = limited(centre - low[c, i + 1], high[c, i + 1] - centre)


@kernel
def _half_step(w: Array, sx: Array, sy: Array, rx: float, ry: float, mid: Array) -> None:
    a, b, n = 0.5 * rx, 0.5 * ry, sx.shape[1]
    # One output to a loop, or the compiler gives up on proving that the rows do not overlap.
    for c in range(4):
        for i in range(n):
            mid[c, i] = w[c, i + 1] - a * w[1, i + 1] * sx[c, i] - b * w[2, i + 1] * sy[c, i]
    for i in range(n):
        mid[0, i] -= w[0, i + 1] * (a * sx[1, i] + b * sy[2, i])
    for i in range(n):
        mid[3, i] -= GAMMA * w[3, i + 1] * (a * sx[1, i] + b * sy[2, i])
    for i in range(n):
        volume = 1 / w[0, i + 1]
        mid[1, i] -= a * sx[3, i] * volume
        mid[2, i] -= b * sy[3, i] * volume


@kernel
def _shift(mid: Array, slope: Array, distance: float, face: Array) -> None:
    for c in range(4):
        for i in range(mid.shape[1]):
            face[c, i] = mid[c, i] + distance * slope[c, i]


@kernel
def _upwind(w: Array, flux: Array) -> None:
    for i in range(w.shape[1]):
        flux[0, i], flux[1, i], flux[2, i], flux[3, i] = _flux_x(w[0, i], w[1, i], w[2, i], w[3, i])


@kernel
def _hll(low: Array, high: Array, flux: Array) -> None:
    """Fill the flux along y, where the flow is subsonic, with the waves of the mean state."""
    for i in range(low.shape[1]):
        rl, ul, vl, pl = low[0, i], low[1, i], low[2, i], low[3, i]
        rh, uh, vh, ph = high[0, i], high[1, i], high[2, i], high[3, i]
        v, slowness = 0.5 * (vl + vh), np.sqrt((rl + rh) / (GAMMA * (pl + ph)))
        mach = v * slowness
        a, b, jump = 0.5 * (1 + mach), 0.5 * (1 - mach), 0.5 * (1 - mach * mach) / slowness
        left, right = a * vl + jump, b * vh - jump
        ql, qh = _conserved(rl, ul, vl, pl), _conserved(rh, uh, vh, ph)
        flux[0, i] = left * ql[0] + right * qh[0]
        flux[1, i] = left * ql[1] + right * qh[1]
        flux[2, i] = left * ql[2] + right * qh[2] + a * pl + b * ph
        flux[3, i] = left * ql[3] + right * qh[3] + a * pl * vl + b * ph * vh


@kernel
def _update(
    u: Array, inflow: State, along: Array, below: Array, above: Array, rx: float, ry: float
) -> None:
    for c in range(4):
        u[c, 0] -= rx * (along[c, 0] - inflow[c]) + ry * (above[c, 0] - below[c, 0])
        for i in range(u.shape[1] - 1):
            across = above[c, i + 1] - below[c, i + 1]
            u[c, i + 1] -= rx * (along[c, i + 1] - along[c, i]) + ry * across
