"""The cases' data as the finite-volume peers need them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

GRAVITY = 9.81
DISCHARGE = 4.4
CHANNEL = 25.0
GAMMA = 1.4
DUCT = 3.5


# These four use only what Numba can compile, so that every peer shares one statement of the data.
def burgers_initial(mu: Array, x: Array) -> Array:
    """Return the initial state; its value at x = 0 is the inflow."""
    steps = 1 / (1 + np.exp(260 * (x - mu[1]))) + 1 / (1 + np.exp(260 * (x - 0.5)))
    return mu[0] * steps + 0.3 * np.sin(np.pi * x)


def surge(mu: Array, t: float) -> float:
    """Return the discharge at the channel's inlet."""
    return DISCHARGE * (1 + mu[0] * t * np.exp(-((t - 0.05) ** 2) / (2 * mu[1] ** 2)))


def inlet_depth(h: float, q: float, discharge: float) -> float:
    """Return the depth at `discharge` that keeps the outgoing Riemann invariant of (h, q)."""
    c = np.sqrt(GRAVITY * h)
    invariant = q / h - 2 * c
    for _ in range(3):
        v = GRAVITY * discharge / c**2
        c += (v - 2 * c - invariant) / (2 * v / c + 2)
    return c**2 / GRAVITY


def duct_states(mu: Array) -> Array:
    """Return rows (rho, u, v, p) for the free stream and for the gas behind the incident shock."""
    sin, cos = np.sin(np.radians(mu[1])), np.cos(np.radians(mu[1]))
    normal = mu[0] * sin
    rho = (GAMMA + 1) * normal**2 / ((GAMMA - 1) * normal**2 + 2)
    loss = normal * (1 - 1 / rho)
    behind = (rho, mu[0] - loss * sin, -loss * cos, 1 / GAMMA + normal * loss)
    return np.array(((1.0, mu[0], 0.0, 1 / GAMMA), behind))


def duct_rows(cells: int) -> int:
    """Return the number of cells across the duct that makes them nearly square."""
    return max(round(cells / DUCT), 2)


def bed(x: Array) -> Array:
    """Return the channel's bed."""
    return -0.2 + np.exp(-0.125 * (x - 10) ** 4)


def base_depth(x: Array) -> Array:
    """Return the steady depth: Bernoulli's slow root before the crest, the fast one after it."""
    energy = 0.8 + 1.5 * (DISCHARGE**2 / GRAVITY) ** (1 / 3) - bed(x)
    angle = np.arccos(np.clip(1 - 27 * DISCHARGE**2 / (4 * GRAVITY * energy**3), -1, 1))
    return energy / 3 * (1 + 2 * np.cos((angle - 2 * np.pi * (x > 10)) / 3))


def centres(length: float, cells: int) -> Array:
    """Return the centres of equal cells on (0, length)."""
    return (np.arange(cells) + 0.5) * (length / cells)


def floats(values: ArrayLike) -> Array:
    """Return a contiguous array of doubles, the one type that the kernels are compiled for."""
    return np.ascontiguousarray(values, dtype=np.float64)
