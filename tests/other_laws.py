"""Four laws that are not built in, stated as a user would, each with its exact solution.

They test the defaults, so none sets a numerical option. `exact(mu, x, t)` takes the free parameters
in the order they are declared; x and t broadcast, and the last axis is the fields.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import brentq

if TYPE_CHECKING:
    from dolfinx_repod import Law

JAM = 150.0  # vehicles per km
WATER = 1000.0  # kg/m³
PIPE = 2000.0  # m
RESERVOIR = 3e6  # Pa


def traffic():
    """A queue on a road is released: a shock at its tail, caught by the fan from its head."""
    import ufl

    import dolfinx_repod as repod

    return repod.Law(
        fields=["density"],
        x=(0.0, 5.0),  # km
        t=(0.0, 0.04),  # hours
        parameters={"light": (20, 40), "queue": (110, 140), "speed": (80, 100), "jam": JAM},
        flux=lambda u, x, t, mu: [mu.speed * u[0] * (1 - u[0] / mu.jam)],
        initial=lambda x, mu: [ufl.conditional(ufl.And(x > 2, x < 3), mu.queue, mu.light)],
        left=lambda u, t, mu: [mu.light],
        right="open",
    )


def traffic_exact(mu, x, t):
    # The wave speed obeys Burgers' equation, so Lax-Oleinik applies to it.
    light, queue, speed = mu
    x, t = np.broadcast_arrays(x, np.maximum(t, 1e-12))
    free, slow = speed * (1 - 2 * light / JAM), speed * (1 - 2 * queue / JAM)
    pieces = [(free, -np.inf, 2), (slow, 2, 3), (free, 3, np.inf)]
    waves = np.array([np.clip(w, (x - end) / t, (x - start) / t) for w, start, end in pieces])
    feet = x - waves * t
    action = free * feet + (slow - free) * np.clip(feet - 2, 0, 1) + t * waves**2 / 2
    wave = np.take_along_axis(waves, action.argmin(axis=0)[None], axis=0)[0]
    return (JAM / 2 * (1 - wave / speed))[..., None]


def buckley_leverett():
    """Water floods an oil-filled core: a shock with a fan attached behind it."""
    import dolfinx_repod as repod

    def flux(u, x, t, mu):
        (s,) = u
        return [s**2 / (s**2 + mu.viscosity_ratio * (1 - s) ** 2)]

    return repod.Law(
        fields=["saturation"],
        x=(0.0, 1.0),
        t=(0.0, 0.5),  # pore volumes injected
        parameters={"viscosity_ratio": repod.Log(0.25, 2.0), "initial_water": (0.0, 0.1)},
        flux=flux,
        initial=lambda x, mu: [mu.initial_water],
        left=lambda u, t, mu: [1.0],
        right="open",
    )


def buckley_leverett_exact(mu, x, t):
    ratio, ahead = mu

    def flux(s):
        return s**2 / (s**2 + ratio * (1 - s) ** 2)

    def speed(s):
        return 2 * ratio * s * (1 - s) / (s**2 + ratio * (1 - s) ** 2) ** 2

    # Welge's construction: the shock's chord is tangent to the flux at the state behind it.
    front = brentq(lambda s: speed(s) * (s - ahead) - flux(s) + flux(ahead), ahead + 1e-3, 1)
    fan = np.linspace(1, front, 20_001)
    return np.interp(x / np.maximum(t, 1e-12), speed(fan), fan, right=ahead)[..., None]


def acoustics():
    """A pressure pulse splits in two: one half leaves, and the other reflects off a wall."""
    import ufl

    import dolfinx_repod as repod

    return repod.Law(
        fields=["p", "v"],
        x=(0.0, 1.0),
        t=(0.0, 1.0),
        parameters={
            "sound_speed": (0.8, 1.2),
            "amplitude": (0.5, 1.5),
            "centre": (0.4, 0.6),
            "width": (0.06, 0.1),
        },
        flux=lambda u, x, t, mu: [mu.sound_speed**2 * u[1], u[0]],
        initial=lambda x, mu: [mu.amplitude * ufl.exp(-(((x - mu.centre) / mu.width) ** 2)), 0],
        left="open",
        right=lambda u, t, mu: [u[0], 0],
    )


def acoustics_exact(mu, x, t):
    c, amplitude, centre, width = mu

    def half_pulse(y):
        """The wall mirrors the data, and the open side continues them by a constant."""
        y = np.maximum(1 - np.abs(1 - y), 0)
        return amplitude / 2 * np.exp(-(((y - centre) / width) ** 2))

    rightward, leftward = half_pulse(x - c * np.asarray(t)), half_pulse(x + c * np.asarray(t))
    return np.stack([rightward + leftward, (rightward - leftward) / c], axis=-1)


def water_hammer():
    """A valve closes on a pipe fed by a reservoir, and the surge runs to and fro. SI units."""
    import ufl

    import dolfinx_repod as repod

    def valve(u, t, mu):
        opening = (1 + ufl.cos(ufl.pi * ufl.min_value(t / mu.closing_time, 1))) / 2
        return [u[0], mu.velocity * opening]

    return repod.Law(
        fields=["p", "v"],
        x=(0.0, PIPE),
        t=(0.0, 6.0),
        parameters={"wave_speed": (1000, 1200), "velocity": (1, 2), "closing_time": (0.5, 1.5)},
        flux=lambda u, x, t, mu: [WATER * mu.wave_speed**2 * u[1], u[0] / WATER],
        initial=lambda x, mu: [RESERVOIR, mu.velocity],
        left=lambda u, t, mu: [RESERVOIR, u[1]],
        right=valve,
    )


def water_hammer_exact(mu, x, t):
    c, velocity, closing_time = mu
    x, t = np.asarray(x), np.asarray(t)
    round_trip = 2 * PIPE / c

    def wave(s):
        """What leaves the valve at time s: the flow stopped so far, less the returning echo."""
        trips = np.arange(int(t.max() / round_trip) + 1)
        closed = np.clip((s[..., None] - trips * round_trip) / closing_time, 0, 1)
        return velocity * (1 - np.cos(np.pi * closed)) / 2 @ (-1.0) ** trips

    upstream, downstream = wave(t - (PIPE - x) / c), wave(t - (PIPE + x) / c)
    pressure = RESERVOIR + WATER * c * (upstream - downstream)
    return np.stack([pressure, velocity - upstream - downstream], axis=-1)


def surveyed_channel():
    """The built-in `shallow_water`, as an engineer would state it: no closed form anywhere."""
    import dolfinx_repod as repod
    from dolfinx_repod.cases.shallow_water import inflow

    stations = np.linspace(0, 25, 201)
    bed = repod.Table(stations, -0.2 + np.exp(-0.125 * (stations - 10) ** 4), kind="pchip")
    return repod.Law(
        fields=["h", "q"],
        x=(0.0, 25.0),
        t=(0.0, 3.0),
        parameters={"surge": (2.0, 8.0), "width": (0.1, 0.2)},
        flux=lambda u, x, t, mu: [u[1], u[1] ** 2 / u[0] + 9.81 * u[0] ** 2 / 2],
        source=lambda u, x, t, mu: [0, -9.81 * u[0] * bed.derivative(x)],
        initial=repod.Steady(lambda x, mu: [2.5 - 0.075 * x, 4.4]),
        left=inflow,
        right="open",
    )


LAWS: dict[str, tuple[Callable[[], "Law"], Callable]] = {
    "traffic": (traffic, traffic_exact),
    "buckley_leverett": (buckley_leverett, buckley_leverett_exact),
    "acoustics": (acoustics, acoustics_exact),
    "water_hammer": (water_hammer, water_hammer_exact),
}
