"""Viscous Burgers' equation on a ring, against Cole and Hopf's exact solution.

A sine wave breaks into a front, which goes round once or twice. On 0 < x < 1 and 0 < t < 1,

    ∂u/∂t + ∂(u²/2)/∂x = ∂(ν ∂u/∂x)/∂x,    u(x, 0) = drift + 0.6 sin 2πx,

with periodic ends. The parameters are drift in (1, 2), and the viscosity ν from 0.001 to 0.02.
Run it as `mpirun -n 2 python ring.py`.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl

import dolfinx_repod as repod

law = repod.Law(
    fields=["u"],
    x=(0.0, 1.0),
    t=(0.0, 1.0),
    parameters={"drift": (1.0, 2.0), "viscosity": repod.Log(0.001, 0.02)},
    flux=lambda u, x, t, mu: [u[0] ** 2 / 2],
    diffusion=lambda u, du, x, t, mu: [mu.viscosity * du[0]],
    initial=lambda x, mu: [mu.drift + 0.6 * ufl.sin(2 * ufl.pi * x)],
    left="periodic",
    right="periodic",
)


def exact(mu, x, t):
    """u at the points x (n,) and one time: a weighted mean of the speeds that could reach there."""
    drift, viscosity = mu
    speeds = np.linspace(-1, 1, 2001) * (0.6 + 10 * np.sqrt(viscosity / t))
    origins = (x - drift * t)[:, None] - speeds * t
    action = speeds**2 * t / 2 - 0.6 * np.cos(2 * np.pi * origins) / (2 * np.pi)
    weights = np.exp((action.min(axis=1, keepdims=True) - action) / (2 * viscosity))
    return drift + weights @ speeds / weights.sum(axis=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("--tolerance", type=float, default=1e-3, help="default: %(default)s")
    parser.add_argument("--output", type=Path, default=Path(), help="the folder for results")
    parser.add_argument("--model", type=Path, help="use this saved model, and skip the training")
    chosen = parser.parse_args()
    chosen.output.mkdir(parents=True, exist_ok=True)
    model = repod.load(chosen.model) if chosen.model else repod.train(law, chosen.tolerance)
    if MPI.COMM_WORLD.rank:  # all ranks train, but queries need only one
        return
    if not chosen.model:
        model.save(chosen.output / "ring.h5")
    print(model, end="\n\n")

    x, times = (np.arange(499) + 0.5) / 499, (np.arange(12) + 0.5) / 12
    print(f"{'drift':>10}{'viscosity':>12}{'error':>12}{'estimate':>12}")
    for mu in ([1.1, 0.0013], [1.37, 0.015], [1.62, 0.004], [1.93, 0.002]):
        solution, truth = model.solve(mu), np.array([exact(mu, x, t) for t in times])
        error = np.abs(solution["u"](x, times[:, None]) - truth).sum() / np.abs(truth).sum()
        print(f"{mu[0]:10}{mu[1]:12}{error:12.2e}{solution.error_estimate:12.2e}")

    figure, axes = plt.subplots(1, 3, figsize=(13, 3.6), layout="constrained")
    solution.plot("u", ax=axes[0])
    solution.plot("u", ax=axes[1], reference=True, mesh=True)
    for mu in ([1.3, 0.0013], [1.55, 0.005], [1.8, 0.018]):
        axes[2].plot(x, model.solve(mu)["u"](x, 0.6), label=f"drift {mu[0]}, ν = {mu[1]}")
        axes[2].plot(x[::10], exact(mu, x[::10], 0.6), "k.", markersize=3)
    axes[0].set_title("physical coordinates")
    axes[1].set_title("reference coordinates, which go round with the front")
    axes[2].set(xlabel="x", ylabel="u", title="at t = 0.6; the dots are exact")
    axes[2].legend(fontsize="small", loc="lower right")
    figure.savefig(chosen.output / "ring.png", dpi=80)
    print(f"\nWrote {chosen.output / 'ring.png'}")


if __name__ == "__main__":
    main()
