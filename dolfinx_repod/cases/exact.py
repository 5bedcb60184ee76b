"""True solutions of the built-in cases, which share no code with the solvers.

Each solution takes one parameter vector and two coordinates that broadcast against each other.
The last axis of the result is the fields.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import expit

from ..types import Array

_GAMMA = 1.4
_STEEPNESS = 260.0


def burgers(mu: ArrayLike, x: ArrayLike, t: ArrayLike) -> Array:
    """Return u for two steep steps that merge, by the Lax-Oleinik formula (t up to 1)."""
    height, step = np.asarray(mu, dtype=float)
    x, t = np.asarray(x, dtype=float), np.asarray(t, dtype=float)
    centres = (step, 0.5)

    # Continuing the data by a constant for y < 0 is the same as the constant inflow.
    def initial(y: Array) -> Array:
        y = np.maximum(y, 0.0)
        steps = sum(expit(_STEEPNESS * (c - y)) for c in centres)
        return height * steps + 0.3 * np.sin(np.pi * y)

    def primitive(y: Array) -> Array:
        z = np.maximum(y, 0.0)
        steps = -sum(np.logaddexp(0.0, _STEEPNESS * (c - z)) for c in centres) / _STEEPNESS
        return height * steps - 0.3 * np.cos(np.pi * z) / np.pi + (y - z) * initial(z)

    def stretch(y: Array) -> Array:
        steps = (expit(_STEEPNESS * (c - y)) for c in centres)
        slope = -height * _STEEPNESS * sum(s * (1 - s) for s in steps)
        return 1 + t * (slope + 0.3 * np.pi * np.cos(np.pi * y))

    # Characteristics fold once at each step. That leaves three branches on which they spread, each
    # with one local minimum of the action.
    middle = (step + 0.5) / 2
    branches: list[tuple[ArrayLike, ArrayLike]] = [
        (-(2 * height + 1) * t, _bisect(lambda y: -stretch(y), 0.0, step)),
        (_bisect(stretch, step, middle), _bisect(lambda y: -stretch(y), middle, 0.5)),
        (_bisect(stretch, 0.5, 1.0), 1.0),
    ]
    feet = np.stack([_bisect(lambda y: y + t * initial(y) - x, *ends) for ends in branches])
    action = t * primitive(feet) + (x - feet) ** 2 / 2
    foot = np.take_along_axis(feet, action.argmin(axis=0)[None], axis=0)[0]
    return initial(foot)[..., None]


def burgers_source(mu: ArrayLike, x: ArrayLike, t: ArrayLike) -> Array:
    """Return u for Rewienski's benchmark, by characteristics."""
    inflow, rate = np.asarray(mu, dtype=float)
    x, t = np.asarray(x, dtype=float), np.asarray(t, dtype=float)
    scale = 0.02 / rate

    def characteristic(foot: Array) -> tuple[Array, Array, Array]:
        """Return w = exp(-rate (x - foot) / 2), dw/dt and the invariant; w obeys w'' = -k² w."""
        invariant = scale * np.exp(rate * foot) - 0.5
        k = rate * np.emath.sqrt(invariant / 2)
        cos, sin_over_k = np.cos(k * t).real, t * np.sinc(k * t / np.pi).real
        w = cos - rate / 2 * sin_over_k
        return w, -(rate**2) * invariant / 2 * sin_over_k - rate / 2 * cos, invariant

    foot = _bisect(lambda y: np.exp(-rate * (x - y) / 2) - characteristic(y)[0], 0.0, x)
    w, dw, invariant = characteristic(foot)
    ahead = -2 / rate * dw / w
    behind = np.sqrt(inflow**2 + 2 * scale * np.expm1(rate * x))

    # The shock is where the two states' potentials (V_x = u) cross, so it needs no ODE.
    root = np.sqrt(inflow**2 - 2 * scale)
    gain = behind - inflow - root * np.log((behind + root) / (inflow + root))
    potential_behind = 2 / rate * gain + root * x - root**2 / 2 * t
    potential_ahead = foot + 2 / rate * (ahead - 1) - invariant * t
    passed = (x <= t) | (potential_behind < potential_ahead)
    return np.where(passed & (t > 0), behind, ahead)[..., None]


def sod(mu: ArrayLike, x: ArrayLike, t: ArrayLike) -> Array:
    """Return (density, momentum, energy) in the shock tube: a fan, a contact and a shock."""
    p_left, rho_right = np.asarray(mu, dtype=float)
    x, t = np.asarray(x, dtype=float), np.asarray(t, dtype=float)
    g, p_right = _GAMMA, 0.1
    c_left, ratio = np.sqrt(g * p_left), (g - 1) / (g + 1)

    def behind_fan(p: float) -> float:
        return 2 * c_left / (g - 1) * (1 - (p / p_left) ** ((g - 1) / (2 * g)))

    def behind_shock(p: float) -> float:
        return (p - p_right) * np.sqrt((1 - ratio) / (rho_right * (p + ratio * p_right)))

    p_star = brentq(lambda p: behind_fan(p) - behind_shock(p), p_right, p_left, xtol=1e-15)
    v_star = behind_fan(p_star)
    rho_star = rho_right * (p_star + ratio * p_right) / (ratio * p_star + p_right)
    shock_speed = rho_star * v_star / (rho_star - rho_right)

    ray = (x - 0.5) / np.maximum(t, 1e-300)
    v = np.clip(2 / (g + 1) * (c_left + ray), 0.0, v_star)
    rho = (1 - (g - 1) / 2 * v / c_left) ** (2 / (g - 1))
    p = p_left * rho**g
    ahead = ray > shock_speed
    rho = np.where(ahead, rho_right, np.where(ray > v_star, rho_star, rho))
    v, p = np.where(ahead, 0.0, v), np.where(ahead, p_right, p)
    return np.stack([rho, rho * v, p / (g - 1) + rho * v**2 / 2], axis=-1)


def shock_reflection(mu: ArrayLike, x: ArrayLike, y: ArrayLike) -> Array:
    """Return (density, two momenta, energy) for an oblique shock that reflects off a wall."""
    mach, degrees = np.asarray(mu, dtype=float)
    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    incident = np.radians(degrees)
    first = np.array([1.0, mach, 0.0, 1 / _GAMMA])
    second = _across_shock(first, -incident)

    # The weak reflected shock is the first, from the Mach line up, that turns the flow level again.
    rho, u, v, p = second
    mach_line = np.arctan2(v, u) + np.arcsin(np.sqrt(_GAMMA * p / rho) / np.hypot(u, v))
    angles = np.linspace(mach_line, np.pi / 2, 200)
    level = next((a for a in angles if _across_shock(second, a)[2] > 0), None)
    if level is None:
        raise ValueError(f"Mach {mach:g} at {degrees:g} degrees has no regular reflection")
    reflected = brentq(lambda a: _across_shock(second, a)[2], mach_line, level, xtol=1e-15)
    third = _across_shock(second, reflected)

    along = x - 1 / np.tan(incident)
    region = np.where(y < along * np.tan(reflected), 2, y > -along * np.tan(incident))
    return _conserve(first, second, third)[region]


def ramp(mu: ArrayLike, x: ArrayLike, y: ArrayLike) -> Array:
    """Return (density, two momenta, energy) on either side of the shock from the ramp's foot."""
    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    angle, ahead, behind = _turn_stream(mu)
    return _conserve(ahead, behind)[(y < (x - 0.5) * np.tan(angle)).astype(int)]


def ramp_force(mu: ArrayLike) -> Array:
    """Return the force (2,) on the whole bottom of `ramp`: ∫ p n ds, with n out of the gas."""
    _, ahead, behind = _turn_stream(mu)
    return np.array([behind[3] * behind[2] / behind[1], -0.5 * ahead[3] - behind[3]])


def pitot_pressure(mach: ArrayLike) -> Array:
    """Return the stagnation pressure behind a normal shock, by Rayleigh's pitot formula.

    The stream's pressure is 1/γ, as in `cylinder`.
    """
    square, g = np.asarray(mach, dtype=float) ** 2, _GAMMA
    if not np.all(square >= 1):
        raise ValueError("a subsonic stream has no shock")
    behind = (2 * g * square - (g - 1)) / (g + 1)
    return behind * ((g + 1) * square / (2 * behind)) ** (g / (g - 1)) / g


def _conserve(*states: Array) -> Array:
    """Return (density, two momenta, energy) for each of the states (rho, u, v, p)."""
    rho, u, v, p = np.transpose(states)
    return np.column_stack([rho, rho * u, rho * v, p / (_GAMMA - 1) + rho * (u**2 + v**2) / 2])


def _turn_stream(mu: ArrayLike) -> tuple[float, Array, Array]:
    """Return the angle of the weak shock on a ramp, and (rho, u, v, p) ahead of it and behind."""
    mach, degrees = np.asarray(mu, dtype=float)
    ahead = np.array([1.0, mach, 0.0, 1 / _GAMMA])

    def excess(angle: float) -> float:
        _, u, v, _ = _across_shock(ahead, angle)
        return np.arctan2(v, u) - np.radians(degrees)

    angles = np.linspace(np.arcsin(1 / mach), np.pi / 2, 200)
    enough = next((angle for angle in angles if excess(angle) > 0), None)
    if enough is None:
        raise ValueError(f"Mach {mach:g} at {degrees:g} degrees has no attached shock")
    angle = brentq(excess, angles[0], enough, xtol=1e-15)
    return angle, ahead, _across_shock(ahead, angle)


def _across_shock(state: Array, angle: float) -> Array:
    """Return (rho, u, v, p) behind a standing shock whose line makes `angle` with the x axis."""
    rho, u, v, p = state
    normal = np.array([np.sin(angle), -np.cos(angle)])
    speed = normal @ (u, v)
    mach_squared = rho * speed**2 / (_GAMMA * p)
    compression = (_GAMMA + 1) * mach_squared / ((_GAMMA - 1) * mach_squared + 2)
    loss = speed * (1 - 1 / compression)
    return np.array([rho * compression, *((u, v) - loss * normal), p + rho * speed * loss])


def _bisect(rising: Callable[[Array], Array], low: ArrayLike, high: ArrayLike) -> Array:
    """Return where `rising` crosses zero, or the nearer end where it does not."""
    low, high = np.asarray(low, dtype=float), np.asarray(high, dtype=float)
    for _ in range(50):
        middle = (low + high) / 2
        above = rising(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2
