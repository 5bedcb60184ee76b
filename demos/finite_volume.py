"""An independent shallow-water solver: MUSCL-Hancock with the HLL flux, in NumPy.

The channel is wide, so q is the discharge per unit width and the hydraulic radius is the depth.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import brentq

G = 9.81
BASE_DISCHARGE = 4.4


@dataclass(frozen=True)
class Channel:
    """A wet channel on (0, length) with a subcritical inflow q = inflow(t) on the left.

    The outlet holds the water at `depth` above its bed, or follows q = rating(h). With neither it
    is open: waves leave, and what enters is the initial state there.
    """

    length: float
    cells: int
    bed: Callable
    inflow: Callable
    manning: float = 0.0
    depth: float | None = None
    rating: Callable | None = None

    @property
    def faces(self):
        return np.linspace(0, self.length, self.cells + 1)

    @property
    def centres(self):
        return (self.faces[1:] + self.faces[:-1]) / 2

    def solve(self, initial, x, t):
        """Return (h, q) at x and t, which broadcast, from a (cells, 2) state at time 0."""
        x, t = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(t, dtype=float))
        times, which = np.unique(t, return_inverse=True)
        frames = np.array(list(self._march(initial, times, self.inflow)))
        # Linear extrapolation over the last half cell keeps a gauge on a side second order.
        sample = RegularGridInterpolator(
            (np.arange(len(times)), self.centres), frames, bounds_error=False, fill_value=None
        )
        points = np.column_stack([which.ravel(), x.ravel()])
        return sample(points).reshape(*x.shape, 2)

    def steady(self, depth, tolerance=1e-7):
        """Spin up from a guess of the depth to the (cells, 2) steady flow under inflow(0)."""
        q = self.inflow(0.0)
        state = np.column_stack([np.broadcast_to(depth, self.cells), np.full(self.cells, q)])
        crossing = self.length / np.sqrt(G * np.mean(depth))
        for new in self._march(state, crossing * np.arange(1, 301), lambda t: q):
            if (np.abs(new - state).mean(axis=0) <= tolerance * np.abs(new).mean(axis=0)).all():
                return new
            state = new
        raise RuntimeError("the flow did not settle in 300 crossings")

    def _march(self, initial, times, inflow):
        u = np.array(initial, dtype=float).T
        dx, now, outside = self.length / self.cells, 0.0, u[:, -1].copy()
        bed = self.bed(self.faces)
        rise, mean_bed = np.diff(bed), (bed[1:] + bed[:-1]) / 2

        def source(u):
            h, q = u
            friction = self.manning**2 * q * np.abs(q) / h ** (10 / 3)
            return np.array([0 * h, -G * h * (rise / dx + friction)])

        for time in times:
            while now < time:
                h, q = u
                # Friction is explicit, so on long cells it limits the step before the waves do.
                drag = 2 * G * self.manning**2 * np.abs(q) / h ** (7 / 3)
                rate = np.maximum((np.abs(q / h) + np.sqrt(G * h)) / dx, drag).max()
                if not np.isfinite(rate):
                    raise RuntimeError(f"the channel ran dry at t = {now:g}")
                dt = min(0.9 / rate, time - now)

                # Limiting the level, not the depth, keeps a lake at rest.
                slope = _limited_slope(np.array([h + mean_bed, q]))
                slope[0] -= rise
                west, east = u - slope / 2, u + slope / 2
                half = dt / 2 * (source(u) - (_flux(east) - _flux(west)) / dx)
                west, east = west + half, east + half

                inlet = _inlet_flux(west[:, 0], inflow(now + dt / 2))
                outlet = self._outlet_flux(east[:, -1], outside)
                flux = np.column_stack([inlet, _hll(east[:, :-1], west[:, 1:]), outlet])
                u = u + dt * (source(u + half) - np.diff(flux) / dx)
                now += dt
            yield u.T

    def _outlet_flux(self, inside, outside):
        h, q = inside

        def reachable(depth):
            """Return the discharge at this depth that keeps the outgoing Riemann invariant."""
            return depth * (q / h + 2 * np.sqrt(G * h) - 2 * np.sqrt(G * depth))

        if self.rating is not None:
            critical = (q / h + 2 * np.sqrt(G * h)) ** 2 / (9 * G)
            depth = brentq(lambda d: reachable(d) - self.rating(d), critical, 9 * critical)
            return _flux((depth, reachable(depth)))
        if self.depth is not None:
            # A fast stream ignores the tailwater unless that is deep enough to push a jump in.
            outside = np.array([self.depth, q if q * q > G * h**3 else reachable(self.depth)])
        return _hll(inside, outside)


def shallow_water(mu, x, t, cells, jump=False):
    """Return (h, q) at x and t, which broadcast, for the built-in surge over a bump."""

    def inflow(t):
        return BASE_DISCHARGE * (1 + mu[0] * t * np.exp(-((t - 0.05) ** 2) / (2 * mu[1] ** 2)))

    channel = Channel(25.0, cells, bump, inflow, depth=2.2 if jump else None)
    # Averaging puts the standing jump at its true place inside its cell.
    within = np.linspace(-7 / 16, 7 / 16, 8) * channel.length / cells
    initial = base_flow(channel.centres[:, None] + within, jump).mean(axis=1)
    return channel.solve(initial, x, t)


def bump(x):
    return -0.2 + np.exp(-0.125 * (x - 10) ** 4)


def base_flow(x, jump=False):
    """Return the steady (h, q) that is critical at the crest, with a jump if the outlet is 2.2."""
    x, q = np.asarray(x, dtype=float), BASE_DISCHARGE

    def depths(head, x):
        """Return the slow and the fast root of Bernoulli's cubic."""
        energy = head - bump(x)
        angle = np.arccos(np.clip(1 - 27 * q**2 / (4 * G * energy**3), -1, 1))
        return [energy / 3 * (1 + 2 * np.cos((angle - turn) / 3)) for turn in (0, 2 * np.pi)]

    head = bump(10.0) + 1.5 * (q**2 / G) ** (1 / 3)
    h = np.where(x < 10, *depths(head, x))
    if jump:
        tail = bump(25.0) + 2.2 + q**2 / (2 * G * 2.2**2)
        # Upstream of here the tailwater's head is too low to pass the discharge at all.
        first = brentq(lambda s: bump(s) - bump(10.0) + head - tail, 10, 25)
        place = brentq(
            lambda s: _flux((depths(head, s)[1], q))[1] - _flux((depths(tail, s)[0], q))[1],
            first,
            25,
        )
        h = np.where(x > place, depths(tail, x)[0], h)
    return np.stack([h, np.full_like(h, q)], axis=-1)


def _flux(u):
    h, q = u
    return np.array([q, q * q / h + G / 2 * h * h])


def _hll(left, right):
    v_left, v_right = left[1] / left[0], right[1] / right[0]
    c_left, c_right = np.sqrt(G * left[0]), np.sqrt(G * right[0])
    v = (c_left * v_left + c_right * v_right) / (c_left + c_right)
    c = np.sqrt(G * (left[0] + right[0]) / 2)
    slow = np.minimum(np.minimum(v_left - c_left, v - c), 0)
    fast = np.maximum(np.maximum(v_right + c_right, v + c), 0)
    return (fast * _flux(left) - slow * _flux(right) + slow * fast * (right - left)) / (fast - slow)


def _inlet_flux(inside, discharge):
    h, q = inside
    invariant = q / h - 2 * np.sqrt(G * h)
    depth = brentq(lambda d: discharge / d - 2 * np.sqrt(G * d) - invariant, h / 10, 10 * h)
    return _flux((depth, discharge))


def _limited_slope(u):
    """Return the monotonised central slopes; an end cell takes its neighbour's."""
    steps = np.diff(u)
    a, b = steps[:, :-1], steps[:, 1:]
    size = np.minimum(2 * np.minimum(np.abs(a), np.abs(b)), np.abs(a + b) / 2)
    slope = np.where(a * b > 0, np.sign(a) * size, 0.0)
    return np.column_stack([slope[:, 0], slope, slope[:, -1]])
