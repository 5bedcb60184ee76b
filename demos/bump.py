"""Train a model of transonic flow over a bump, and watch a shock and its drag appear.

Steady Euler flow with the density ρ, the velocity v and the energy E:

    div(ρv) = 0,   div(ρv ⊗ v + pI) = 0,   div((E + p) v) = 0,   p = (γ − 1)(E − ρ|v|²/2),

with γ = 1.4, for |x| < 1.5 between the walls y = height·exp(−25x²) and y = 0.8. The outlet holds
p = 1/γ. The inlet has the total conditions of a stream with that pressure, ρ = 1 and the Mach
number `mach`. Without a shock there is no drag, as d'Alembert's paradox has it.
Run it as `mpirun -n 2 python bump.py`.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl

import dolfinx_repod as repod
from dolfinx_repod.equations import Euler

gas = Euler(2)


def floor(x, mu):
    return mu.height * ufl.exp(-25 * x**2)


def total_density(y, mu):
    return (1 + (gas.gamma - 1) / 2 * mu.mach**2) ** (1 / (gas.gamma - 1))


def total_pressure(y, mu):
    return total_density(y, mu) ** gas.gamma / gas.gamma


law = repod.SteadyLaw(
    fields=gas.fields,
    x=(-1.5, 1.5),
    y=(floor, 0.8),
    parameters={"height": (0.05, 0.065), "mach": (0.58, 0.72)},
    flux=gas.flux,
    left=gas.total_pressure_inlet(total_pressure, total_density),
    right=gas.pressure_outlet(1 / gas.gamma),
    bottom=gas.wall,
    top=gas.wall,
    guess=lambda x, y, mu: gas.conserved(1.0, (mu.mach, 0.0), 1 / gas.gamma),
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
        model.save(chosen.output / "bump.h5")
    print(model, end="\n\n")

    figure, axes = plt.subplot_mosaic("aa;bc", figsize=(10, 6.5), layout="constrained")
    model.solve({"height": 0.062, "mach": 0.7}).plot("mach", ax=axes["a"])

    s = np.linspace(0.3, 0.7, 600)
    for mach in (0.59, 0.63, 0.67, 0.71):
        solution = model.solve({"height": 0.055, "mach": mach})
        x, pressure = solution.side("bottom", s)[:, 0], solution["pressure"]
        axes["b"].plot(x, pressure.along("bottom", s), lw=1, label=f"Mach {mach}")
        peak, drag = solution["mach"].along("bottom", s).max(), pressure.force("bottom")[0]
        print(f"Mach {mach}: {peak:.2f} at most on the wall, and a drag of {drag:.5f}")
    axes["b"].set(xlabel="x", title="wall pressure, for a height of 0.055")
    axes["b"].legend()

    machs = np.linspace(0.58, 0.72, 100)
    for height in (0.05, 0.0575, 0.065):
        sweep = model.solve({"height": np.full_like(machs, height), "mach": machs})
        axes["c"].plot(machs, sweep["pressure"].force("bottom")[:, 0], label=f"height {height}")
    axes["c"].set(xlabel="Mach number", title="drag")
    axes["c"].legend()
    figure.savefig(chosen.output / "bump.png", dpi=90)
    print(f"\nWrote {chosen.output / 'bump.png'}")


if __name__ == "__main__":
    main()
