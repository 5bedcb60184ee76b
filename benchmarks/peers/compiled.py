"""Second-order MUSCL-Hancock solvers in Numba, each tuned to its case.

`SOLVERS[case](mu, cells, x, t)` returns (len(x), fields) at flat arrays of points, and `batch`
does so for many parameters. For `shock_reflection`, `t` is y and `cells` is the count along x.
The first call compiles, so make one before timing.

The solvers use what a careful user knows of each case: Burgers' waves all run to the right, the
channel's base flow is known in closed form, and the duct's flow is supersonic along x.
"""

from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from . import problems
from .compiled_common import bracket, kernel, limited, time_order
from .compiled_euler import shock_reflection
from .problems import CHANNEL, DISCHARGE, GRAVITY, Array, floats

_COURANT = 0.95
_burgers_initial = kernel(problems.burgers_initial)
_surge = kernel(problems.surge)
_inlet_depth = kernel(problems.inlet_depth)
_BASE_TABLE = problems.base_depth(problems.centres(CHANNEL, 8192))


def batch(case: str, mus: ArrayLike, cells: int, x: ArrayLike, t: ArrayLike) -> Array:
    """Return (len(mus), len(x), fields), looping over the parameters in compiled code."""
    mus, x, t = floats(mus), floats(x), floats(t)
    # Compiled code checks no bounds.
    if mus.ndim != 2 or mus.shape[1] != 2 or x.ndim != 1 or x.shape != t.shape or cells < 4:
        raise ValueError("need parameters of shape (n, 2), flat x and t of one length, and 4 cells")
    if case == "burgers":
        return _burgers(mus, cells, x, t)
    if case == "shallow_water":
        return _shallow_water(mus, *_channel(cells), _BASE_TABLE, x, t)
    if case == "shock_reflection":
        return shock_reflection(mus, cells, problems.duct_rows(cells), x, t)
    raise ValueError(f"no compiled solver for {case!r}")


def _single(case: str, mu: ArrayLike, cells: int, x: ArrayLike, t: ArrayLike) -> Array:
    return batch(case, floats(mu)[None], cells, x, t)[0]


SOLVERS = {
    case: partial(_single, case) for case in ("burgers", "shallow_water", "shock_reflection")
}


@kernel
def _burgers(mus: Array, n: int, x: Array, t: Array) -> Array:
    out = np.empty((len(mus), len(x), 1))
    order = time_order(t)
    # Cell i is stored at i + 1, between the inflow and a copy of the last cell.
    u, new, flux = np.empty(n + 2), np.empty(n + 2), np.empty(n + 1)
    for m in range(len(mus)):
        for i in range(n + 2):
            u[i] = _burgers_initial(mus[m], max(i - 0.5, 0.0) / n)
        new[0] = u[0]
        flux[0] = 0.5 * u[0] ** 2
        now, done, steps, ratio = 0.0, 0, 0, 0.0
        while done < len(x):
            # The largest speed only falls, so an old value is a safe one.
            if steps % 32 == 0:
                ratio = _COURANT / u.max()
            u[n + 1] = u[n]
            for i in range(n):
                mid = u[i + 1]
                face = mid + 0.5 * (1 - ratio * mid) * limited(mid - u[i], u[i + 2] - mid)
                flux[i + 1] = 0.5 * face * face
            for i in range(n):
                new[i + 1] = u[i + 1] - ratio * (flux[i + 1] - flux[i])
            dt = ratio / n
            while done < len(x) and t[order[done]] <= now + dt:
                k = order[done]
                i, w = bracket(x[k] * n, n)
                out[m, k, 0] = _blend(u, new, i + 1, w, (t[k] - now) / dt)
                done += 1
            u, new = new, u
            now += dt
            steps += 1
    return out


@cache
def _channel(cells: int) -> tuple[Array, Array]:
    """Return the base depth at the faces and the bed's rise over each cell."""
    faces = np.linspace(0, CHANNEL, cells + 1)
    return problems.base_depth(faces), np.diff(problems.bed(faces))


@kernel
def _shallow_water(mus: Array, base: Array, rise: Array, table: Array, x: Array, t: Array) -> Array:
    """March the departure (h, q) from the base flow, which is then kept exactly on any grid."""
    n = len(rise)
    dx = CHANNEL / n
    out = np.empty((len(mus), len(x), 2))
    order = time_order(t)
    base_flux = _momentum_flux(base, DISCHARGE)
    balance = base_flux[1:] - base_flux[:-1]
    base_speed = (DISCHARGE / base + np.sqrt(GRAVITY * base)).max()
    h, q, new_h, new_q = np.empty(n + 2), np.empty(n + 2), np.empty(n + 2), np.empty(n + 2)
    west_h, west_q, east_h, east_q = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    flux_h, flux_q, speed, source = np.empty(n + 1), np.empty(n + 1), np.empty(n), np.empty(n)

    for m in range(len(mus)):
        h[:], q[:], new_h[:], new_q[:] = 0.0, 0.0, 0.0, 0.0
        now, done, steps, ratio = 0.0, 0, 0, _COURANT / base_speed
        while done < len(x):
            # The surge crosses at most one cell a step; ahead of it is the base flow.
            active = min(n, steps + 4)
            dt = ratio * dx
            h[0], q[0] = 2 * h[1] - h[2], 2 * q[1] - q[2]
            h[n + 1], q[n + 1] = h[n], q[n]
            _predict(
                active, ratio, h, q, base, rise, balance, west_h, west_q, east_h, east_q, source
            )
            _hll(active - 1, east_h, east_q, west_h, west_q, flux_h, flux_q, speed)
            flux_h[0] = _surge(mus[m], now + dt / 2)
            flux_q[0] = _momentum_flux(_inlet_depth(west_h[0], west_q[0], flux_h[0]), flux_h[0])
            flux_h[active] = east_q[active - 1]
            flux_q[active] = _momentum_flux(east_h[active - 1], east_q[active - 1])
            for i in range(active):
                new_h[i + 1] = h[i + 1] - ratio * (flux_h[i + 1] - flux_h[i])
            for i in range(active):
                new_q[i + 1] = q[i + 1] - ratio * (flux_q[i + 1] - flux_q[i] - source[i])

            while done < len(x) and t[order[done]] <= now + dt:
                k = order[done]
                late = (t[k] - now) / dt
                i, w = bracket(x[k] / dx, n)
                j, v = bracket(x[k] * (len(table) / CHANNEL), len(table))
                depth = table[j] + v * (table[j + 1] - table[j])
                out[m, k, 0] = depth + _blend(h, new_h, i + 1, w, late)
                out[m, k, 1] = DISCHARGE + _blend(q, new_q, i + 1, w, late)
                done += 1
            h, new_h, q, new_q = new_h, h, new_q, q
            now += dt
            steps += 1
            # The search does not vectorise, and the Courant number leaves room for a few steps.
            if steps % 4 == 0:
                ratio = _COURANT / max(base_speed, speed[: active - 1].max())
    return out


@kernel
def _predict(
    n: int,
    ratio: float,
    h: Array,
    q: Array,
    base: Array,
    rise: Array,
    balance: Array,
    west_h: Array,
    west_q: Array,
    east_h: Array,
    east_q: Array,
    source: Array,
) -> None:
    """Fill each cell's two face states and its momentum source at half the step."""
    # Few arrays to a loop, or the compiler gives up on proving that they do not overlap.
    for i in range(n):
        slope = 0.5 * limited(h[i + 1] - h[i], h[i + 2] - h[i + 1])
        west_h[i], east_h[i] = base[i] + h[i + 1] - slope, base[i + 1] + h[i + 1] + slope
    for i in range(n):
        slope = 0.5 * limited(q[i + 1] - q[i], q[i + 2] - q[i + 1])
        west_q[i], east_q[i] = DISCHARGE + q[i + 1] - slope, DISCHARGE + q[i + 1] + slope
    for i in range(n):
        source[i] = balance[i] - GRAVITY * rise[i] * h[i + 1]
    for i in range(n):
        hw, qw, he, qe = west_h[i], west_q[i], east_h[i], east_q[i]
        dh = 0.5 * ratio * (qw - qe)
        dq = 0.5 * ratio * (_momentum_flux(hw, qw) - _momentum_flux(he, qe) + source[i])
        west_h[i], west_q[i], east_h[i], east_q[i] = hw + dh, qw + dq, he + dh, qe + dq
        source[i] -= GRAVITY * rise[i] * dh


@kernel
def _hll(
    n: int,
    east_h: Array,
    east_q: Array,
    west_h: Array,
    west_q: Array,
    flux_h: Array,
    flux_q: Array,
    speed: Array,
) -> None:
    """Fill the fluxes and the fastest wave at the first n inner faces."""
    for i in range(n):
        hl, ql, hr, qr = east_h[i], east_q[i], west_h[i + 1], west_q[i + 1]
        # The waves of the mean state need only one root a face; the fast one always runs right.
        inverse = 1 / (hl * hr)
        vl, vr = ql * hr * inverse, qr * hl * inverse
        v, c = 0.5 * (vl + vr), np.sqrt(0.5 * GRAVITY * (hl + hr))
        slow, fast = min(v - c, 0.0), v + c
        weight = slow / (fast - slow)
        fl, fr = ql * vl + 0.5 * GRAVITY * hl * hl, qr * vr + 0.5 * GRAVITY * hr * hr
        flux_h[i + 1] = ql + weight * (fast * (hr - hl) - (qr - ql))
        flux_q[i + 1] = fl + weight * (fast * (qr - ql) - (fr - fl))
        speed[i] = fast


@kernel
def _momentum_flux(h: float, q: float) -> float:
    return q * q / h + 0.5 * GRAVITY * h * h


@kernel
def _blend(old: Array, new: Array, i: int, w: float, late: float) -> float:
    before, after = old[i] + w * (old[i + 1] - old[i]), new[i] + w * (new[i + 1] - new[i])
    return before + late * (after - before)
