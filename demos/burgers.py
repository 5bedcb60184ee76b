"""Train a model of Burgers' equation, and compare it with the exact solution.

Two steps steepen into shocks and merge. On 0 < x < 1 and 0 < t < 0.8,

    ∂u/∂t + ∂(u²/2)/∂x = 0,
    u(x, 0) = height · (2 − H(x − position) − H(x − ½)) + 0.3 sin πx,
    u(0, t) = u(0, 0),

with the smooth step H(s) = (1 + tanh 130 s)/2 and an open right side. The parameters are height in
(1, 1.3) and position in (0.25, 0.35). Run it as `mpirun -n 2 python burgers.py`.
"""

import argparse
import timeit
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl

import dolfinx_repod as repod
from dolfinx_repod.cases import exact
from dolfinx_repod.reduction import pod


def step(distance):
    return (1 + ufl.tanh(130 * distance)) / 2


def initial(x, mu):
    return [mu.height * (2 - step(x - mu.position) - step(x - 0.5)) + 0.3 * ufl.sin(ufl.pi * x)]


law = repod.Law(
    fields=["u"],
    x=(0.0, 1.0),
    t=(0.0, 0.8),
    parameters={"height": (1.0, 1.3), "position": (0.25, 0.35)},
    flux=lambda u, x, t, mu: [u[0] ** 2 / 2],
    initial=initial,
    left=lambda u, t, mu: initial(0.0, mu),
    right="open",
)

X, T = (np.arange(997)[:, None] + 0.5) / 997, 0.8 * (np.arange(41) + 0.5) / 41


def measure_errors(values, truth):
    """Relative L¹ errors, of arrays with a first axis of parameters."""
    return np.abs(values - truth).sum(axis=(1, 2, 3)) / np.abs(truth).sum(axis=(1, 2, 3))


def print_errors(model, mu, truth):
    solution = model.solve(mu)
    projected = measure_errors(solution(X, T), truth)
    regressed = measure_errors(model.solve(mu, method="regression")(X, T), truth)
    rows = np.column_stack([projected, solution.error_estimate, regressed])
    print("".join(f"{name:>15}" for name in (*model.parameters, "error", "estimate", "regression")))
    for point, row in zip(mu, rows):
        print("".join(f"{value:15.4g}" for value in point) + "".join(f"{e:15.2e}" for e in row))
    print(f"{'mean':>30}" + "".join(f"{e:15.2e}" for e in rows.mean(axis=0)))


def print_times(model, mu):
    def seconds(job, repeats):
        return np.median(timeit.repeat(job, number=1, repeat=repeats))

    full = seconds(lambda: repod.solve(law, mu[0], like=model, comm=MPI.COMM_SELF), 3)
    one = seconds(lambda: model.solve(mu[0]), 200)
    batch = seconds(lambda: model.solve(mu), 5) / len(mu)
    print(f"\nfull solve on the same mesh  {1e3 * full:9.3f} ms  (started from the model's answer)")
    print(f"one query                    {1e3 * one:9.3f} ms  (1/{full / one:.0f} of that)")
    print(f"each in a batch of 1,000     {1e3 * batch:9.3f} ms  (1/{one / batch:.0f} of that)")


def draw_decay(ax, model, mu, truth):
    """The model's error, and that of the best fit by plain POD at the same samples."""
    snapshots = [exact.burgers(row, X, T).ravel() for row in model.training["samples"]]
    basis = pod(np.transpose(snapshots)).modes
    counts, registered, plain = range(1, len(model.modes) + 1), [], []
    for count in counts:
        fit = truth.reshape(len(mu), -1) @ basis[:, :count] @ basis[:, :count].T
        plain.append(measure_errors(fit.reshape(truth.shape), truth).mean())
        registered.append(measure_errors(model.solve(mu, modes=count)(X, T), truth).mean())
    ax.semilogy(counts, plain, "s-", label="without registration (best fit)")
    ax.semilogy(counts, registered, "o-", label="this model")
    ax.set(xlabel="modes", ylabel="mean relative L¹ error", title="against the exact solution")
    ax.legend()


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
        model.save(chosen.output / "burgers.h5")
    print(model, end="\n\n")

    mu = np.random.default_rng(2020).uniform(*model.bounds.T, (1000, 2))
    truth = np.array([exact.burgers(row, X, T) for row in mu[:8]])
    print_errors(model, mu[:8], truth)
    print_times(model, mu)

    figure, axes = plt.subplots(1, 3, figsize=(13, 3.6), layout="constrained")
    solution = model.solve(model.bounds[:, 1])
    solution.plot("u", ax=axes[0])
    solution.plot("u", ax=axes[1], reference=True, mesh=True)
    axes[0].set_title("physical coordinates")
    axes[1].set_title("reference coordinates, where shocks stand still")
    draw_decay(axes[2], model, mu[:8], truth)
    figure.savefig(chosen.output / "burgers.png", dpi=90)
    print(f"\nWrote {chosen.output / 'burgers.png'}")


if __name__ == "__main__":
    main()
