"""Train a model of the bow shock before a cylinder, and check it by Rayleigh's pitot formula.

Steady Euler flow with the density ρ, the velocity v and the energy E:

    div(ρv) = 0,   div(ρv ⊗ v + pI) = 0,   div((E + p) v) = 0,   p = (γ − 1)(E − ρ|v|²/2),

with γ = 1.4. A stream with ρ = 1, p = 1/γ and v = (mach, 0) meets the unit cylinder. By symmetry
the upper half of its front will do: a patch whose left side is a curve ahead of the shock, whose
right is the body, and whose bottom is the axis. The gas leaves the top, x = 0, supersonically.
Run it as `mpirun -n 2 python cylinder.py`.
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

UPSTREAM, HEIGHT = 2.3, 5.0
"""Where the outer curve meets the axes. It clears the widest shock, that of Mach 2.5."""

gas = Euler(2)


def shape(a, b, mu):
    cos, sin = ufl.cos(b * ufl.pi / 2), ufl.sin(b * ufl.pi / 2)
    return -((1 - a) * UPSTREAM + a) * cos, (1 - a) * HEIGHT * b + a * sin


law = repod.SteadyLaw(
    fields=gas.fields,
    shape=shape,
    parameters={"mach": (2.5, 4.0)},
    flux=gas.flux,
    left=gas.inflow(density=1.0, velocity=lambda b, mu: (mu.mach, 0.0), pressure=1 / gas.gamma),
    right=gas.wall,
    bottom=gas.wall,
    top="open",
    derived=gas.derived,
)


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("--tolerance", type=float, default=5e-3, help="on pressure: %(default)s")
    parser.add_argument("--output", type=Path, default=Path(), help="the folder for results")
    parser.add_argument("--model", type=Path, help="use this saved model, and skip the training")
    chosen = parser.parse_args()
    chosen.output.mkdir(parents=True, exist_ok=True)
    tolerance = {"pressure": chosen.tolerance}
    model = repod.load(chosen.model) if chosen.model else repod.train(law, tolerance)
    if MPI.COMM_WORLD.rank:  # all ranks train, but queries need only one
        return
    if not chosen.model:
        model.save(chosen.output / "cylinder.h5")
    print(model, end="\n\n")

    figure, (field, axis) = plt.subplots(1, 2, figsize=(9, 5), layout="constrained")
    model.solve([3.0]).plot("pressure", ax=field)

    s = np.linspace(0, 1, 1000)
    for mach in (2.6, 3.0, 3.4, 3.8):
        solution, pitot = model.solve([mach]), exact.pitot_pressure(mach)
        x, pressure = solution.side("bottom", s)[:, 0], solution["pressure"].along("bottom", s)
        stand_off = -1 - x[np.argmax(pressure > pitot / 2)]
        print(
            f"Mach {mach}: stand-off {stand_off:.3f}, "
            f"stagnation pressure {pressure[-1]:.3f}, Rayleigh's {pitot:.3f}"
        )
        axis.plot(x, pressure, lw=1, label=f"Mach {mach}")
        axis.plot(-1, pitot, "ko", mfc="none")
    axis.set(xlabel="x", title="pressure on the axis; Rayleigh's in circles")
    axis.legend()
    figure.savefig(chosen.output / "cylinder.png", dpi=90)
    print(f"\nWrote {chosen.output / 'cylinder.png'}")


if __name__ == "__main__":
    main()
