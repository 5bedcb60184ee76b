"""Train a model of a steady shock that reflects off a wall, and compare it with the exact one.

Steady Euler flow with the density ρ, the velocity v and the energy E, on 0 < x < 3.5 and 0 < y < 1:

    div(ρv) = 0,   div(ρv ⊗ v + pI) = 0,   div((E + p) v) = 0,   p = (γ − 1)(E − ρ|v|²/2),

with γ = 1.4. A stream with ρ = 1, p = 1/γ and v = (mach, 0) enters on the left. The top holds the
state behind an oblique shock, which leaves the top left corner at `angle` degrees. The bottom is a
wall, and the right side is open. Run it as `mpirun -n 2 python shock_reflection.py`.
"""

import argparse
from functools import partial
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl

import dolfinx_repod as repod
from dolfinx_repod.cases import exact

GAMMA = 1.4


def pressure(u, *_):
    return (GAMMA - 1) * (u[3] - (u[1] ** 2 + u[2] ** 2) / (2 * u[0]))


def flux(u, x, y, mu):
    p, vx, vy = pressure(u), u[1] / u[0], u[2] / u[0]
    along_x = [u[1], u[1] * vx + p, u[2] * vx, (u[3] + p) * vx]
    return along_x, [u[2], u[1] * vy, u[2] * vy + p, (u[3] + p) * vy]


def conserved(density, vx, vy, p):
    return [density, density * vx, density * vy, p / (GAMMA - 1) + density * (vx**2 + vy**2) / 2]


def behind_shock(u, x, mu):
    sin, cos = ufl.sin(mu.angle * ufl.pi / 180), ufl.cos(mu.angle * ufl.pi / 180)
    normal = mu.mach * sin
    density = (GAMMA + 1) * normal**2 / ((GAMMA - 1) * normal**2 + 2)
    loss = normal * (1 - 1 / density)
    return conserved(density, mu.mach - loss * sin, -loss * cos, 1 / GAMMA + normal * loss)


law = repod.SteadyLaw(
    fields=["density", "momentum_x", "momentum_y", "energy"],
    x=(0.0, 3.5),
    y=(0.0, 1.0),
    parameters={"mach": (2.7, 3.1), "angle": (27.0, 31.0)},
    flux=flux,
    left=lambda u, y, mu: conserved(1.0, mu.mach, 0.0, 1 / GAMMA),
    top=behind_shock,
    bottom=lambda u, x, mu: [u[0], u[1], 0, u[3] - u[2] ** 2 / (2 * u[0])],
    right="open",
    derived={"pressure": pressure},
)


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("--tolerance", type=float, default=1e-2, help="default: %(default)s")
    parser.add_argument("--output", type=Path, default=Path(), help="the folder for results")
    parser.add_argument("--model", type=Path, help="use this saved model, and skip the training")
    chosen = parser.parse_args()
    chosen.output.mkdir(parents=True, exist_ok=True)
    model = repod.load(chosen.model) if chosen.model else repod.train(law, chosen.tolerance)
    if MPI.COMM_WORLD.rank:  # all ranks train, but queries need only one
        return
    if not chosen.model:
        model.save(chosen.output / "shock_reflection.h5")
    print(model, end="\n\n")

    samples = np.random.default_rng(2020).uniform(*model.bounds.T, (8, 2))
    for mu in samples:
        solution = model.solve(mu)
        error = repod.error(solution, partial(exact.shock_reflection, mu))
        print(f"μ = {mu}: error {error:.2e}, estimate {solution.error_estimate:.2e}")

    figure, (above, below) = plt.subplots(2, figsize=(9, 6), layout="constrained")
    model.solve(samples[0]).plot("pressure", ax=above, mesh=True)
    x = np.linspace(0, 3.5, 2000)
    for mu in samples[:3]:
        below.plot(x, exact.shock_reflection(mu, x, 0.5)[:, 0], "k", lw=3, alpha=0.2)
        below.plot(x, model.solve(mu)["density"](x, 0.5), lw=1)
    below.set(xlabel="x", title="density at y = 0.5; exact in grey")
    figure.savefig(chosen.output / "shock_reflection.png", dpi=90)
    print(f"\nWrote {chosen.output / 'shock_reflection.png'}")


if __name__ == "__main__":
    main()
