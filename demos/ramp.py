"""Train a model of supersonic flow onto a ramp, and compare its force with the exact one.

Steady Euler flow with the density ρ, the velocity v and the energy E:

    div(ρv) = 0,   div(ρv ⊗ v + pI) = 0,   div((E + p) v) = 0,   p = (γ − 1)(E − ρ|v|²/2),

with γ = 1.4. A stream with ρ = 1, p = 1/γ and v = (mach, 0) runs along a wall, which at x = 0.5
turns up by `angle` degrees. An oblique shock leaves that corner.
Run it as `mpirun -n 2 python ramp.py`.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl

import dolfinx_repod as repod
from dolfinx_repod.cases import exact
from dolfinx_repod.equations import Euler

gas = Euler(2)
stream = gas.inflow(density=1.0, velocity=lambda _, mu: (mu.mach, 0.0), pressure=1 / gas.gamma)


def floor(x, mu):
    return ufl.max_value(0, x - 0.5) * ufl.tan(mu.angle * ufl.pi / 180)


law = repod.SteadyLaw(
    fields=gas.fields,
    x=(0.0, 1.5),
    y=(floor, 1.2),
    parameters={"mach": (2.2, 3.0), "angle": (10.0, 16.0)},
    flux=gas.flux,
    left=stream,
    top=stream,
    bottom=gas.wall,
    right="open",
    derived=gas.derived,
)


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("--tolerance", type=float, default=3e-3, help="on pressure: %(default)s")
    parser.add_argument("--output", type=Path, default=Path(), help="the folder for results")
    parser.add_argument("--model", type=Path, help="use this saved model, and skip the training")
    chosen = parser.parse_args()
    chosen.output.mkdir(parents=True, exist_ok=True)
    tolerance = {"pressure": chosen.tolerance}
    model = repod.load(chosen.model) if chosen.model else repod.train(law, tolerance)
    if MPI.COMM_WORLD.rank:  # all ranks train, but queries need only one
        return
    if not chosen.model:
        model.save(chosen.output / "ramp.h5")
    print(model, end="\n\n")

    samples = np.random.default_rng(2020).uniform(*model.bounds.T, (4, 2))
    batch = model.solve(samples)
    for mu, force in zip(samples, batch["pressure"].force("bottom")):
        print(f"μ = {mu.round(2)}: force {force.round(4)}, exact {exact.ramp_force(mu).round(4)}")

    figure, (field, wall) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    batch.row(0).plot("pressure", ax=field, mesh=True)
    for mu, points, ours in zip(samples, batch.side("bottom"), batch["pressure"].along("bottom")):
        x, y = points.T
        wall.plot(x, gas.pressure(exact.ramp(mu, x, y).T), "k", lw=3, alpha=0.2)
        wall.plot(x, ours, lw=1, label=f"Mach {mu[0]:.2f}, {mu[1]:.1f}°")
    wall.set(xlabel="x", title="wall pressure; exact in grey")
    wall.legend()
    figure.savefig(chosen.output / "ramp.png", dpi=90)
    print(f"\nWrote {chosen.output / 'ramp.png'}")


if __name__ == "__main__":
    main()
