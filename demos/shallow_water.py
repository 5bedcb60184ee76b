"""Train a model of a surge over a bump, and compare it with another solution.

The depth h and the discharge q follow the shallow-water equations, on 0 < x < 25 and 0 < t < 3:

    ∂h/∂t + ∂q/∂x = 0,   ∂q/∂t + ∂(q²/h + gh²/2)/∂x = −gh b′,   b = −0.2 + exp(−(x − 10)⁴/8),
    q(0, t) = 4.4 (1 + surge · t · exp(−(t − 0.05)²/(2 width²))).

The flow starts steady, with q = 4.4 and critical at the bed's crest. The outlet is open.

Run it as `mpirun -n 2 python shallow_water.py`. Only `--verify` needs finite_volume.py beside it.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl

import dolfinx_repod as repod

GRAVITY, DISCHARGE, CREST = 9.81, 4.4, 10.0
CRITICAL_DEPTH = (DISCHARGE**2 / GRAVITY) ** (1 / 3)


def bed(x):
    return -0.2 + ufl.exp(-0.125 * (x - CREST) ** 4)


def base_depth(x):
    """Bernoulli's h + q²/(2gh²) = energy: its slow root before the crest, its fast one after."""
    energy = 1.5 * CRITICAL_DEPTH + bed(CREST) - bed(x)
    angle = ufl.acos(ufl.max_value(-1, 1 - 6.75 * (CRITICAL_DEPTH / energy) ** 3))
    fast = ufl.conditional(ufl.gt(x, CREST), 1.0, 0.0)
    return energy / 3 * (1 + 2 * ufl.cos((angle - 2 * ufl.pi * fast) / 3))


def inflow(u, t, mu):
    surge = mu.surge * t * ufl.exp(-((t - 0.05) ** 2) / (2 * mu.width**2))
    return [u[0], DISCHARGE * (1 + surge)]


law = repod.Law(
    fields=["h", "q"],
    x=(0.0, 25.0),
    t=(0.0, 3.0),
    parameters={"surge": (2.0, 8.0), "width": (0.1, 0.2)},
    flux=lambda u, x, t, mu: [u[1], u[1] ** 2 / u[0] + GRAVITY * u[0] ** 2 / 2],
    source=lambda u, x, t, mu: [0, -GRAVITY * u[0] * bed(x).dx(0)],
    initial=lambda x, mu: [base_depth(x), DISCHARGE],
    left=inflow,
    right="open",
    derived={"surface": lambda u, x, t, mu: u[0] + bed(x)},
)


def solve_reference(model, mu, independent):
    """A function of (x, t): a finite-volume solution, or the full one on the model's mesh."""
    if not independent:
        return repod.solve(law, mu, like=model, comm=MPI.COMM_SELF)
    import finite_volume

    return lambda x, t: finite_volume.shallow_water(mu, x, t, cells=1600)


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("--tolerance", type=float, default=2e-3, help="default: %(default)s")
    parser.add_argument("--output", type=Path, default=Path(), help="the folder for results")
    parser.add_argument("--model", type=Path, help="use this saved model, and skip the training")
    parser.add_argument("--verify", action="store_true", help="compare with finite volumes")
    chosen = parser.parse_args()
    chosen.output.mkdir(parents=True, exist_ok=True)
    model = repod.load(chosen.model) if chosen.model else repod.train(law, chosen.tolerance)
    if MPI.COMM_WORLD.rank:  # all ranks train, but queries need only one
        return
    if not chosen.model:
        model.save(chosen.output / "shallow_water.h5")
    print(model, end="\n\n")

    label = "finite volumes" if chosen.verify else "full model on the same mesh"
    print(f"Errors against the {label}; estimates are against the true solution.")
    x, t = 25 * (np.arange(997)[:, None] + 0.5) / 997, 3 * (np.arange(61) + 0.5) / 61
    for mu in np.random.default_rng(2020).uniform(*model.bounds.T, (5, 2)):
        solution, truth = model.solve(mu), solve_reference(model, mu, chosen.verify)(x, t)
        errors = np.abs(solution(x, t) - truth).sum(axis=(0, 1)) / np.abs(truth).sum(axis=(0, 1))
        print(f"μ = {mu}: error {errors.max():.2e}, estimate {solution.error_estimate:.2e}")

    mu, x = model.bounds[:, 1], np.linspace(0, 25, 1000)
    solution, reference = model.solve(mu), solve_reference(model, mu, chosen.verify)
    ground, base = solution["surface"](x, 0.0) - solution["h"](x, 0.0), reference(x, 0.0)[:, 0]
    figure, axes = plt.subplots(
        2, 3, figsize=(13, 5.5), sharex=True, sharey="row", layout="constrained"
    )
    for (above, below), t in zip(axes.T, (0.4, 1.5, 3.0)):
        depth = reference(x, t)[:, 0]
        above.fill_between(x, -0.4, ground, color="0.8")
        above.plot(x, depth + ground, "k", lw=3, alpha=0.25, label=label)
        above.plot(x, solution["surface"](x, t), label="reduced model")
        below.plot(x, depth - base, "k", lw=3, alpha=0.25)
        below.plot(x, solution["h"](x, t) - base)
        above.set_title(f"t = {t} s")
        below.set_xlabel("x (m)")
    axes[0, 0].set_ylabel("free surface (m)")
    axes[1, 0].set_ylabel("above the base flow (m)")
    axes[0, 0].legend()
    figure.savefig(chosen.output / "shallow_water.png", dpi=90)
    print(f"\nWrote {chosen.output / 'shallow_water.png'}")


if __name__ == "__main__":
    main()
