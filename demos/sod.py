"""Train a model of Sod's shock tube, and compare it with the exact solution.

Euler's equations for the density ρ, the momentum m and the energy E, on 0 < x < 1 and 0 < t < 0.2:

    ∂/∂t (ρ, m, E) + ∂/∂x (m, m²/ρ + p, (E + p) m/ρ) = 0,   p = (γ − 1)(E − m²/(2ρ)),   γ = 1.4.

The gas starts at rest, with (ρ, p) = (1, left_pressure) for x < ½ and (right_density, 0.1) beyond.
Both ends are open. Run it as `mpirun -n 2 python sod.py`.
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
    density, momentum, energy = u
    return (GAMMA - 1) * (energy - momentum**2 / (2 * density))


def flux(u, x, t, mu):
    density, momentum, energy = u
    velocity = momentum / density
    return [momentum, momentum * velocity + pressure(u), (energy + pressure(u)) * velocity]


def initial(x, mu):
    density = ufl.conditional(x < 0.5, 1.0, mu.right_density)
    return [density, 0, ufl.conditional(x < 0.5, mu.left_pressure, 0.1) / (GAMMA - 1)]


law = repod.Law(
    fields=["density", "momentum", "energy"],
    x=(0.0, 1.0),
    t=(0.0, 0.2),
    parameters={"left_pressure": (0.8, 1.2), "right_density": (0.1, 0.15)},
    flux=flux,
    initial=initial,
    left="open",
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
        model.save(chosen.output / "sod.h5")
    print(model, end="\n\n")

    samples = np.random.default_rng(2020).uniform(*model.bounds.T, (8, 2))
    for mu in samples:
        solution = model.solve(mu)
        error = repod.error(solution, partial(exact.sod, mu))
        print(f"μ = {mu}: error {error:.2e}, estimate {solution.error_estimate:.2e}")

    figure, axes = plt.subplots(1, 3, figsize=(13, 3.6), layout="constrained")
    model.solve(samples[0]).plot("density", ax=axes[0])
    x = np.linspace(0, 1, 2000)
    for field, ax in enumerate(axes[1:]):
        for mu in samples[:3]:
            ax.plot(x, exact.sod(mu, x, 0.2)[:, field], "k", lw=3, alpha=0.2)
            ax.plot(x, model.solve(mu)(x, 0.2)[:, field], lw=1)
        ax.set(xlabel="x", title=f"{model.fields[field]} at t = 0.2; exact in grey")
    figure.savefig(chosen.output / "sod.png", dpi=90)
    print(f"\nWrote {chosen.output / 'sod.png'}")


if __name__ == "__main__":
    main()
