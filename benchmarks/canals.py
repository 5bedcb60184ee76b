"""Hold the highest level to 1 cm in canals that are drawn at random, and count how often it is.

A gate at the lower end cuts the flow, and a surge runs up the canal and back. The truth is a
finite-volume run on 3,000 cells.
"""

import argparse
import time

import numpy as np
import ufl
from measuring import table, unseen

import dolfinx_repod as repod
from dolfinx_repod.equations import ShallowWater

ALLOWED, STATIONS, CELLS = 0.01, np.linspace(0.1, 1, 10), 3000


def draw_canal(seed: int) -> repod.Law:
    """It starts in uniform flow, and has a reservoir at its upper end."""
    lows, highs = (800, 1.5, 0.5, 0.013, 1.2), (3000, 4.0, 1.2, 0.025, 2.5)
    length, depth, speed, manning, crossings = np.random.default_rng(seed).uniform(lows, highs)
    slope, crossing = (manning * speed) ** 2 / depth ** (4 / 3), length / np.sqrt(9.81 * depth)
    water = ShallowWater(1, bed=lambda x, mu: slope * (length - x), manning=manning)

    def gate(u, t, mu):
        return [u[0], depth * speed * (1 - mu.cut * ufl.min_value(t / mu.closing, 1))]

    return repod.Law(
        fields=water.fields,
        x=(0.0, length),
        t=(0.0, crossings * crossing),
        parameters={"cut": (0.4, 1.0), "closing": (0.08 * crossing, 0.4 * crossing)},
        flux=water.flux,
        source=water.source,
        initial=lambda x, mu: [depth, depth * speed],
        left=lambda u, t, mu: [depth, u[1]],
        right=gate,
        derived={"level": water.level},
    )


def row(seed: int, count: int) -> list[str]:
    law, started = draw_canal(seed), time.process_time()
    x, t = law.domain[0][1] * STATIONS, np.linspace(*law.domain[1], 2000)
    outputs = {"highest": lambda solution: solution["level"].max(x)}
    model = repod.train(law, {"highest": repod.Absolute(ALLOWED)}, outputs=outputs)
    seconds, mu, marcher = time.process_time() - started, unseen(model, count), repod.Marcher(law)
    found = model.solve(mu)
    bed = (found["level"](x, 0.0) - found["h"](x, 0.0))[0]
    truth = [marcher.run(point, x[:, None], t, cells=CELLS)[..., 0].max(axis=1) for point in mu]
    errors = np.abs(outputs["highest"](found) - bed - truth).max(axis=1)
    check = model.info["validation"]
    return [
        f"{law.domain[0][1]:.0f} m",
        model.info["full_model"]["name"],
        "not met" if check["limit"] else "met",
        f"{(errors <= ALLOWED).sum()} of {count}",
        f"{1000 * errors.mean():.1f}, {1000 * errors.max():.1f}",
        "{:.1f}, {:.1f}".format(
            *(1000 * check["outputs"]["highest"][k] for k in ("mean", "worst"))
        ),
        f"{seconds:.0f} s",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, default=[0, 1, 2])
    parser.add_argument("--count", type=int, default=40, help="the parameters to try in each")
    chosen = parser.parse_args()
    header = ["canal", "snapshots", "verdict", "within 1 cm", "error in mm: mean, worst"]
    header += ["as reported", "training"]
    print(table([header, *(row(seed, chosen.count) for seed in chosen.seeds)]))


if __name__ == "__main__":
    main()
