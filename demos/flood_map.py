"""A flood map: the chance that the water gets deep behind a breached dike, from 400 floods.

The depth h and the discharge q follow the shallow-water equations over a bed b, with Manning's
friction, on a plain of 600 m by 400 m for four minutes:

    ∂h/∂t + div q = 0,   ∂q/∂t + div(q ⊗ q/h + gh²/2 I) = −gh ∇b − g n² |q| q / h^(7/3).

The plain starts dry, falls gently away from the dike at x = 0, and has one hill. Neither the place
of the breach nor the river's depth in it is known, so each has a Beta(2, 2) distribution.

Run it as `mpirun -n 2 python flood_map.py`.
"""

import argparse
import time
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl

import dolfinx_repod as repod
from dolfinx_repod.equations import ShallowWater

GRAVITY, BREACH_WIDTH, DEEP, FLOODS = 9.81, 60.0, 0.3, 400


def bed(x, y, mu, exp=ufl.exp):
    return -0.002 * x + 2.5 * exp(-((x - 260) ** 2 + (y - 230) ** 2) / 60**2)


water = ShallowWater(2, GRAVITY, bed=bed, manning=0.03)


def dike(u, y, t, mu, n):
    """A wall, but for the breach, through which the river enters at its critical speed."""
    breach = water.conserved(mu.depth, (ufl.sqrt(GRAVITY * mu.depth), 0))
    is_open = abs(y - mu.place) < BREACH_WIDTH / 2
    return [ufl.conditional(is_open, *pair) for pair in zip(breach, water.wall(u, n=n))]


law = repod.Law(
    fields=water.fields,
    x=(0.0, 600.0),
    y=(0.0, 400.0),
    t=(0.0, 240.0),
    parameters={"place": (150.0, 250.0), "depth": (0.8, 1.4)},
    flux=water.flux,
    source=water.source,
    initial=lambda x, y, mu: [0, 0, 0],
    left=dike,
    right="open",
    bottom="open",
    top="open",
    positive=["h"],
)

X, Y = np.linspace(5, 595, 60), np.linspace(5, 395, 40)


def draw(axes, values, label, **options):
    picture = axes.pcolormesh(X, Y, values.T, **options)
    axes.contour(X, Y, bed(X, Y[:, None], None, np.exp), [0, 0.75, 1.5], colors="0.4", linewidths=1)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.figure.colorbar(picture, label=label, location="top")


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("--tolerance", type=float, default=5e-2, help="default: %(default)s")
    parser.add_argument("--output", type=Path, default=Path(), help="the folder for results")
    parser.add_argument("--model", type=Path, help="use this saved model, and skip the training")
    chosen = parser.parse_args()
    chosen.output.mkdir(parents=True, exist_ok=True)
    model = repod.load(chosen.model) if chosen.model else repod.train(law, {"h": chosen.tolerance})
    if MPI.COMM_WORLD.rank:  # all ranks train, but queries need only one
        return
    if not chosen.model:
        model.save(chosen.output / "flood_map.h5")
    print(model, end="\n\n")

    start, (low, high) = time.perf_counter(), law.bounds.T
    drawn = low + (high - low) * np.random.default_rng(0).beta(2, 2, (FLOODS, 2))
    floods = model.compile().solve(drawn)
    arrivals = floods["h"].arrival(X[:, None], y=Y, level=DEEP)
    chance = np.isfinite(arrivals).mean(axis=0)
    print(f"{FLOODS} maps took {time.perf_counter() - start:.0f} s")
    print(f"on {np.mean(chance > 0.1):.0%} of the plain, {DEEP} m has a chance of over a tenth")

    figure, axes = plt.subplots(1, 3, figsize=(12, 3.5), layout="constrained")
    peaks = floods.row(0)["h"].max(X[:, None], y=Y)
    draw(axes[0], peaks, "greatest depth in one flood (m)", cmap="Blues")
    draw(axes[1], chance, f"chance of more than {DEEP} m", cmap="Reds")
    early = np.sort(arrivals, axis=0)[FLOODS // 10]
    draw(axes[2], early, f"one flood in ten is {DEEP} m deep by (s)", cmap="viridis")
    figure.savefig(chosen.output / "flood_map.png", dpi=90)
    print(f"\nWrote {chosen.output / 'flood_map.png'}")


if __name__ == "__main__":
    main()
