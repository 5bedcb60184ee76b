"""Find the supersonic aerofoil of least wave drag, and confirm it with the full model.

Steady Euler flow with the density ρ, the velocity v and the energy E:

    div(ρv) = 0,   div(ρv ⊗ v + pI) = 0,   div((E + p) v) = 0,   p = (γ − 1)(E − ρ|v|²/2),

with γ = 1.4, at Mach 2.5 over the upper half of a symmetric aerofoil. For 0 < x < 1 its surface is

    y = 6A x(1 − x) (1 + skew·(1 − 2x) + fullness·(1 − 5x(1 − x))),

which has the area A whatever the two parameters. By linear theory the parabola is best. But a
compression costs more than an expansion gains, so the best shape is thickest behind its middle.
Run it as `mpirun -n 2 python shape_optimisation.py`.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl
from scipy.optimize import minimize

import dolfinx_repod as repod
from dolfinx_repod.equations import Euler

MACH, AREA = 2.5, 0.035

gas = Euler(2)
stream = gas.inflow(density=1.0, velocity=(MACH, 0.0), pressure=1 / gas.gamma)


def surface(x, mu):
    arch = ufl.max_value(x, 0) * (1 - x)
    return 6 * AREA * arch * (1 + mu.skew * (1 - 2 * x) + mu.fullness * (1 - 5 * arch))


law = repod.SteadyLaw(
    fields=gas.fields,
    x=(-0.25, 1.0),
    y=(surface, 0.9),
    parameters={"skew": (-0.7, 0.1), "fullness": (-0.3, 0.4)},
    flux=gas.flux,
    left=stream,
    top=stream,
    bottom=gas.wall,
    right="open",
    derived=gas.derived,
)


def measure_drag(solution):
    return solution["pressure"].force("bottom")[..., 0]


def optimise(model):
    """The best parameters, from the parabola. The drag is scaled by the parabola's."""
    scale = measure_drag(model.solve([0.0, 0.0]))

    def objective(mu):
        solution = model.solve(mu)
        slopes = solution["pressure"].force_jacobian("bottom")[0]
        return measure_drag(solution) / scale, slopes / scale

    return minimize(objective, [0.0, 0.0], jac=True, bounds=model.bounds, tol=1e-4)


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
        model.save(chosen.output / "shape_optimisation.h5")
    print(model, end="\n\n")

    best = optimise(model)
    print(f"{best.nfev} queries save {1 - best.fun:.1%} of the drag, at μ = {best.x.round(3)}")
    near = best.x + 0.2 * np.array([[0, 0], [-1, 0], [1, 0], [0, -1], [0, 1]])
    near = near.clip(*model.bounds.T)
    full = measure_drag(repod.solve(law, near, tolerance, comm=MPI.COMM_SELF))
    for mu, ours, theirs in zip(near, measure_drag(model.solve(near)), full):
        print(f"μ = {mu.round(3)}: drag {ours:.5f}, by the full model {theirs:.5f}")
    verdict = "confirms" if full.argmin() == 0 else "does not confirm"
    print(f"The full model {verdict} that the first is the least of these.")

    figure, (field, chart) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    model.solve(best.x).plot("pressure", ax=field)
    field.plot(*model.solve([0.0, 0.0]).side("bottom").T, "r--", lw=1, label="the parabola")
    field.legend(loc="upper left")
    grid = np.meshgrid(*np.linspace(*model.bounds.T, 25).T)
    drags = measure_drag(model.solve(np.reshape(grid, (2, -1)).T)).reshape(25, 25)
    figure.colorbar(chart.contourf(*grid, drags, 20))
    chart.plot(*near[1:].T, "w.", *best.x, "w*")
    chart.set(xlabel="skew", ylabel="fullness", title="drag; full solves in white")
    figure.savefig(chosen.output / "shape_optimisation.png", dpi=90)
    print(f"\nWrote {chosen.output / 'shape_optimisation.png'}")


if __name__ == "__main__":
    main()
