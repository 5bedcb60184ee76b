"""Lower a transonic airfoil's drag at fixed lift with SciPy, and confirm it by the full model.

The flow is that of transonic.py, which must lie beside this file. Each side of the airfoil gets
three bumps, so with the Mach number and the angle there are eight parameters. Training takes about
twenty minutes on one core, and the optimisation some ten seconds.
Run it as `mpirun -n 2 python airfoil_design.py`.
"""

import argparse
import runpy
import tempfile
import time
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl
from scipy.optimize import minimize

import dolfinx_repod as repod

FLOW = runpy.run_path(str(Path(__file__).with_name("transonic.py")))
gas, stream, wind = FLOW["gas"], FLOW["stream"], FLOW["wind"]
CRESTS, HEIGHT = (0.25, 0.5, 0.75), 0.005
LIMITS = {"max_samples": 40, "max_cells": 4200}
START = np.array([0.785, 1.25, 0, 0, 0, 0, 0, 0])


def thicken(x, y, mu):
    """Hicks and Henne's bumps, sin³(π xᵐ), with m such that each has its crest at one place."""
    rise = 0
    for crest, upper, lower in zip(CRESTS, mu.upper, mu.lower):
        bump = ufl.sin(ufl.pi * ufl.max_value(x, 1e-12) ** float(-1 / np.log2(crest))) ** 3
        rise += bump * ufl.conditional(y > 0, upper, -lower)
    return x, y + rise * ufl.exp(-4 * y**2)


def state_law(path=None):
    with tempfile.TemporaryDirectory() as folder:
        mesh = repod.Mesh.read(path or FLOW["write_mesh"](Path(folder, "airfoil.msh")))
    heights = [(-HEIGHT, HEIGHT)] * len(CRESTS)
    return repod.SteadyLaw(
        fields=gas.fields,
        mesh=mesh,
        shape={"airfoil": thicken},
        parameters={"mach": (0.76, 0.81), "angle": (0.5, 2.0), "upper": heights, "lower": heights},
        flux=gas.flux,
        sides={"airfoil": gas.wall, "farfield": gas.far_field(1.0, wind, 1.0)},
        guess=lambda x, y, mu: gas.conserved(1.0, wind(x, y, mu), 1.0),
        derived={**gas.derived, "cp": stream.cp},
    )


def optimise(model):
    """The parameters of least drag, with the Mach number and the lift of the start."""
    low, high = model.bounds[1:].T

    def place(unit):
        return np.r_[START[0], low + unit.clip(0, 1) * (high - low)]

    def measure(unit, which):
        return stream.coefficients(model.solve(place(unit)), "airfoil")[which]

    def slope(unit, which):
        slopes = stream.coefficients_jacobian(model.solve(place(unit)), "airfoil")[which]
        return slopes[1:] * (high - low)

    first = (START[1:] - low) / (high - low)
    lift, drag = measure(first, 0), measure(first, 1)
    held = {"type": "eq", "fun": lambda z: measure(z, 0) - lift, "jac": lambda z: slope(z, 0)}
    best = minimize(
        lambda z: (measure(z, 1) / drag, slope(z, 1) / drag),
        first,
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(first),
        constraints=held,
        options={"ftol": 1e-3},
    )
    return place(best.x)


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("--output", type=Path, default=Path(), help="the folder for results")
    parser.add_argument("--model", type=Path, help="use this saved model, and skip the training")
    parser.add_argument("--mesh", type=Path, help="a NACA 0012 with the same sides' names")
    chosen = parser.parse_args()
    chosen.output.mkdir(parents=True, exist_ok=True)
    law = state_law(chosen.mesh)
    model = repod.load(chosen.model) if chosen.model else repod.train(law, **LIMITS)
    began, designs = time.process_time(), np.array([START, optimise(model)])
    seconds = time.process_time() - began
    answers = {"model": model.solve(designs), "full model": repod.solve(law, designs, like=model)}
    if MPI.COMM_WORLD.rank:
        return
    if not chosen.model:
        model.save(chosen.output / "airfoil_design.h5")
    print(f"In {seconds:.1f} s:", dict(zip(model.parameters, designs[1].round(4).tolist())))

    figure, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
    s = np.linspace(0, 1, 2000)
    for (name, both), style in zip(answers.items(), ("-", "k:")):
        lift, drag, _ = stream.coefficients(both, "airfoil")
        print(f"{name}: lift {lift[0]:.4f} to {lift[1]:.4f}, drag {drag[0]:.5f} to {drag[1]:.5f}")
        for row, ax in enumerate(axes):
            one = both.row(row)
            ax.plot(one.side("airfoil", s)[:, 0], one["cp"].along("airfoil", s), style, label=name)
            ax.set(xlabel="x", title=f"{('start', 'optimum')[row]}: drag {drag[row]:.4f}")
    axes[0].set(ylabel="cp on the wall", ylim=(1.3, -1.3))
    axes[0].legend()
    figure.savefig(chosen.output / "airfoil_design.png", dpi=90)
    print(f"Wrote {chosen.output / 'airfoil_design.png'}")


if __name__ == "__main__":
    main()
