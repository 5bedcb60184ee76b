"""Rivers from surveyed sections: steady flows against exact ones, and trained peak levels.

    python benchmarks/rivers.py steady
    python benchmarks/rivers.py flood series --seed 1

The steady flows are MacDonald's (1996) in channels of varying width, as SWASHES lists them
(Delestre and others 2013). The others are 20 km of river with 30 random compound sections. A peak
is judged at 230 places, at new parameters, against runs on 600 cells.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measuring import describe_cost, table, train_once
from scipy.integrate import cumulative_trapezoid

import dolfinx_repod as repod
from dolfinx_repod.equations import Channel

G, HOUR, DISCHARGE, MANNING = 9.81, 3600.0, 20.0, 0.03


class MacDonald(NamedTuple):
    """A trapezoid with this `flare`. After a jump at x = 120 m, the `depth` is that `behind`."""

    length: float
    flare: float
    depth: Callable
    behind: Callable | None = None

    def exact(self, x):
        return np.where(x > 120, (self.behind or self.depth)(np.maximum(x, 120)), self.depth(x))

    def width(self, x):
        if self.flare:
            return 10 - 5 * bell(x / 400 - 1 / 3, 50) - 5 * bell(x / 400 - 2 / 3, 50)
        return 10 - 5 * bell(x / 200 - 1 / 2, 10)

    def area(self, x, depth):
        return depth * (self.width(x) + self.flare * depth)

    def bed(self, stations):
        """On each side of a jump, the energy head falls by the friction."""
        x = np.linspace(0, self.length, 20001)

        def rise(depth):
            area, rim = self.area(x, depth), self.width(x) + 2 * depth * np.hypot(1, self.flare)
            friction = (MANNING * DISCHARGE) ** 2 * rim ** (4 / 3) / area ** (10 / 3)
            head = depth + (DISCHARGE / area) ** 2 / (2 * G)
            return -np.diff(head + cumulative_trapezoid(friction, x, initial=0))

        after = rise((self.behind or self.depth)(np.maximum(x, 120)))
        bed = np.cumsum([0, *np.where(x[1:] > 120 + 1e-6, after, rise(self.depth(x)))])
        return np.interp(stations, x, bed - bed[-1])

    def state(self, period=None):
        """The channel, with a section every metre, and its law: steady, or over a `period`."""
        x, side = np.arange(self.length + 1), 2 * self.flare
        sections = {
            at: (np.cumsum([0, side, width, side]), bed + np.array([2, 0, 0, 2]))
            for at, width, bed in zip(x, self.width(x), self.bed(x))
        }
        river, (first, last) = Channel(sections, MANNING), self.exact(x[[0, -1]])
        speeds = DISCHARGE / self.area(x[[0, -1]], np.array([first, last]))
        is_fast = speeds**2 > G * np.array([first, last])
        parts = {
            "fields": river.fields,
            "x": river.x,
            "flux": river.flux,
            "source": river.source,
            "derived": river.derived,
            "left": river.inflow(first, speeds[0]) if is_fast[0] else river.discharge(DISCHARGE),
            "right": river.water_level(0.0 if is_fast[1] else last),
        }

        def guess(x, mu):
            return [river.conserved(last, 0)[0], DISCHARGE]

        if period is None:
            return river, repod.SteadyLaw(**parts, guess=guess)
        return river, repod.Law(**parts, t=(0, period), initial=guess)


def bell(z, sharpness):
    return np.exp(-sharpness * z**2)


def recover(x, span, rate, *terms):
    return np.exp(-rate * (x - 120)) * np.polyval(terms, (x - 120) / span)


STEADY = {
    "rectangle, subcritical": MacDonald(200, 0, lambda x: 0.9 + 0.3 * bell(x / 200 - 0.5, 20)),
    "rectangle, supercritical": MacDonald(200, 0, lambda x: 0.5 + 0.5 * bell(x / 200 - 0.5, 20)),
    "rectangle, transition": MacDonald(200, 0, lambda x: 1 - 0.3 * np.tanh(x / 50 - 4 / 3)),
    "rectangle, jump": MacDonald(
        200,
        0,
        lambda x: 0.7 + 0.3 * np.expm1(x / 200),
        lambda x: (
            1.5 * np.exp(x / 2000 - 0.1) + recover(x, 80, 0.1, -2.01431, -0.108189, -0.154375)
        ),
    ),
    "trapezoid, subcritical": MacDonald(
        400, 2, lambda x: 0.9 + 0.3 * bell(x / 400 - 1 / 3, 40) + 0.2 * bell(x / 400 - 2 / 3, 35)
    ),
    "trapezoid, transition and jump": MacDonald(
        400,
        2,
        lambda x: 0.9 + 0.25 * np.expm1(-x / 40) + 0.25 * np.exp(15 * (x.clip(0, 121) / 400 - 0.3)),
        lambda x: (
            1.5 * np.exp(0.16 * (x / 400 - 1))
            - 0.3 * np.exp(x / 200 - 2)
            + recover(x, 280, 0.09, -18.234429, 1.519577, -0.183691)
        ),
    ),
}


def measure_steady(case, cells, period=None):
    """The relative L¹ error in the depth: of the steady solver, or after marching a `period`."""
    river, law = case.state(period)
    x = (np.arange(1000) + 0.5) * case.length / 1000
    area = repod.Marcher(law).run([], x, *[period] * bool(period), cells=cells)[:, 0]
    return (
        np.abs(river.find_level(area, x) - river.bed(x) - case.exact(x)).sum() / case.exact(x).sum()
    )


def survey(seed, count=30, length=20e3, slope=8e-4):
    """Channels 24 to 34 m wide and 2.2 to 3 m deep, between floodplains of 20 to 90 m."""
    random, stations, sections = np.random.default_rng(seed), np.linspace(0, length, count), {}
    stations[1:-1] += random.uniform(-0.3, 0.3, count - 2) * stations[1]
    for x in stations:
        width, left, right, bank = random.uniform([16, 20, 20, 2.2], [26, 90, 90, 3.0])
        heights = np.array([7, bank + 0.4, bank, 0.3, 0, 0.3, bank, bank + 0.5, 7])
        offsets = np.cumsum([0, 10, left, 4, width / 2, width / 2, 4, right, 10])
        sections[x] = offsets, 50 + slope * (length - x) + random.uniform(-0.2, 0.2) + heights
    return sections


def state_reach(sections, hours, parameters, hydrograph):
    river = Channel(sections, lambda x, mu: mu.manning, bank_manning=0.06)
    return river, repod.Law(
        fields=river.fields,
        x=river.x,
        t=(0, hours * HOUR),
        parameters={**parameters, "manning": (0.028, 0.04)},
        flux=river.flux,
        source=river.source,
        derived=river.derived,
        initial=repod.Steady(lambda x, mu: river.conserved(2.0, 1.0)),
        left=river.discharge(hydrograph),
        right=river.normal_depth(8e-4),
    )


SHAPE = repod.Table([0, 0.5, 1, 2, 3, 4], [0, 0.5, 1, 0.4, 0.1, 0], "pchip", "hold")
FLOODS = {
    "flood": (
        10,
        {"peak": (100, 300), "rise": (1.5 * HOUR, 2.5 * HOUR)},
        lambda t, mu: 20 + mu.peak * SHAPE(t / mu.rise),
    ),
    "series": (
        11,
        {"inflow": [(50, 400)] * 12},
        lambda t, mu: repod.Table(HOUR * np.arange(12), mu.inflow)(t),
    ),
}
TOLERANCES = {"flood": 0.005, "series": 0.007}
"""Of the level's mean, in metres."""


def measure_peaks(river, law, model, count):
    """The errors (count, places) in the highest level of a `model`."""
    mu = np.random.default_rng(5).uniform(*law.bounds.T, (count, len(law.bounds)))
    x, t = np.union1d(np.linspace(*river.x, 202), river.stations), np.linspace(*law.domain[1], 661)
    marcher = repod.Marcher(law)
    areas = [marcher.run(row, x[:, None], t, cells=600)[..., 0].max(axis=1) for row in mu]
    return np.abs(model.solve(mu)["level"].max(x) - river.find_level(areas, x))


def tabulate_steady():
    rows = [["flow", "steady solver, 1,024 cells", "marched to rest, 400 cells"]]
    for name, case in STEADY.items():
        solved, marched = measure_steady(case, 1024), measure_steady(case, 400, 3000)
        rows.append([name, f"{solved:.1e}", f"{marched:.1e}"])
    return table(rows)


def describe_flood(name, arguments):
    river, law = state_reach(survey(arguments.seed), *FLOODS[name])
    train = partial(repod.train, law, {"level": repod.Absolute(TOLERANCES[name])}, max_minutes=None)
    model, used = train_once(arguments.output / f"river_{name}_{arguments.seed}.h5", train)
    errors = 100 * measure_peaks(river, law, model, arguments.checks)
    figures = errors.mean(), np.quantile(errors, 0.99), np.median(errors.max(axis=1)), errors.max()
    runs, modes = model.info["cost"]["solved"], len(model.modes)
    return [f"`{name}`", describe_cost(used), f"{runs}, {modes}", *(f"{z:.2g} cm" for z in figures)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("cases", nargs="+", choices=["steady", *FLOODS])
    parser.add_argument("--seed", type=int, default=0, help="of the sections")
    parser.add_argument("--checks", type=int, default=20, help="the new parameters")
    parser.add_argument("--output", type=Path, default=Path("results"), help="keeps the models")
    arguments = parser.parse_args()
    if "steady" in arguments.cases:
        print(tabulate_steady())
    header = ["case", "training", "runs, modes", "peaks: mean", "99%"]
    header += ["a flood's worst place: median", "worst"]
    if rows := [describe_flood(name, arguments) for name in arguments.cases if name in FLOODS]:
        print(table([header, *rows]))


if __name__ == "__main__":
    main()
