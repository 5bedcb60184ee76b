"""A choked nozzle with a shock, and its exact solution from the relations of isentropic flow."""

import numpy as np
from scipy.optimize import brentq

import dolfinx_repod as repod


def area(x, throat):
    return throat + (3 - throat) * (x / 5 - 1) ** 2


def conserved(section, density, velocity, p):
    return [section * v for v in (density, density * velocity, 2.5 * p + density * velocity**2 / 2)]


def force(u):
    return 0.4 * (u[2] - u[1] ** 2 / (2 * u[0]))


def mach(u):
    return u[1] / np.sqrt(1.4 * force(u) * u[0])


def _state(outlet=(0.65, 0.85)):
    def reservoir(u, *_):
        temperature = 1 - 0.2 * (u[1] / u[0]) ** 2
        return conserved(3, 1.4 * temperature**2.5, u[1] / u[0], temperature**3.5)

    def source(u, x, *rest):
        section = area(x, rest[-1].throat)
        return [0, force(u) * section.dx(0) / section, 0]

    return {
        "fields": ["mass", "momentum", "energy"],
        "x": (0, 10),
        "parameters": {"throat": (0.3, 1.5), "outlet": outlet},
        "flux": lambda u, *_: [u[1], u[1] ** 2 / u[0] + force(u), (u[2] + force(u)) * u[1] / u[0]],
        "source": source,
        "left": reservoir,
        "right": lambda u, *rest: conserved(3, u[0] / 3, u[1] / u[0], rest[-1].outlet),
    }


def guess(x, mu):
    return conserved(area(x, mu.throat), 1.4, 0.1, 1)


def steady():
    return repod.SteadyLaw(**_state(), guess=guess)


def in_time(outlet):
    return repod.Law(**_state(outlet), t=(0, 1), initial=repod.Steady(guess))


def _widening(m):
    """The area at a Mach number, over the sonic one."""
    return ((5 + m**2) / 6) ** 3 / m


def _recovery(m):
    """The share of the total pressure that a normal shock leaves."""
    return (6 * m**2 / (m**2 + 5)) ** 3.5 * (6 / (7 * m**2 - 1)) ** 2.5


def solve(mu, x):
    """The fields (n, 3) at `x` (n,), the peak Mach number, and the shock's position."""
    throat, outlet = mu
    leaving = brentq(lambda m: outlet * (1 + m**2 / 5) ** 3.5 * 3 - throat * _widening(m), 1e-3, 1)
    total = outlet * (1 + leaving**2 / 5) ** 3.5
    peak = brentq(lambda m: _recovery(m) - total, 1, 5)
    place = 5 + 5 * np.sqrt(throat * (_widening(peak) - 1) / (3 - throat))
    totals, section = np.where(x < place, 1, total), area(x, throat)
    slow, fast = np.linspace(1, 0.01, 200_000), np.linspace(1, 5, 200_000)
    roots = (np.interp(section * totals / throat, _widening(m), m) for m in (fast, slow))
    m = np.where((x > 5) & (x < place), *roots)
    cooling = 1 / (1 + m**2 / 5)
    fields = conserved(
        section, 1.4 * totals * cooling**2.5, m * cooling**0.5, totals * cooling**3.5
    )
    return np.transpose(fields), peak, place
