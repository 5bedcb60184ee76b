"""Train a model of Burgers' equation, and compare it with the exact solution."""

import time
from collections.abc import Callable

from mpi4py import MPI

import common
import matplotlib.pyplot as plt
import numpy as np

import dolfinx_repod as repod
from dolfinx_repod.cases import exact
from dolfinx_repod.cases.burgers import law
from dolfinx_repod.reduction import pod


def seconds(job: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def print_times(model: repod.Model) -> None:
    mu = common.unseen(model, 1000)
    full = seconds(lambda: repod.solve(law, mu[0], like=model, comm=MPI.COMM_SELF), 3)
    one = seconds(lambda: model.solve(mu[0]), 200)
    batch = seconds(lambda: model.solve(mu), 5) / len(mu)
    print(f"\nfull solve on the same mesh  {1e3 * full:9.3f} ms  (started from the model's answer)")
    print(f"one query                    {1e3 * one:9.3f} ms  (1/{full / one:.0f} of that)")
    print(f"each in a batch of 1,000     {1e3 * batch:9.3f} ms  (1/{one / batch:.0f} of that)")


def errors_by_modes(model: repod.Model) -> tuple[range, list[float], list[float]]:
    """The model's error, and that of the best fit by plain POD at the same samples."""
    mu, (x, t) = common.unseen(model, 10), common.grid(model, 997, 41)
    truth, snapshots = (
        np.array([exact.burgers(row, x, t) for row in rows])
        for rows in (mu, model.training["samples"])
    )
    basis = pod(snapshots.reshape(len(snapshots), -1).T).modes
    counts, registered, plain = range(1, len(model.modes) + 1), [], []
    for count in counts:
        fit = truth.reshape(len(mu), -1) @ basis[:, :count] @ basis[:, :count].T
        plain.append(common.l1_errors(fit.reshape(truth.shape), truth).mean())
        registered.append(common.l1_errors(model.solve(mu, modes=count)(x, t), truth).mean())
    return counts, registered, plain


chosen = common.arguments(__doc__, tolerance=1e-3)
model = common.trained(law, "burgers", chosen)
common.print_errors(model, exact.burgers)
print_times(model)

figure, axes = plt.subplots(1, 3, figsize=(13, 3.6), layout="constrained")
solution = model.solve(model.bounds[:, 1])
solution.plot("u", ax=axes[0])
solution.plot("u", ax=axes[1], reference=True, mesh=True)
axes[0].set_title("physical coordinates")
axes[1].set_title("reference coordinates, where shocks stand still")
counts, registered, plain = errors_by_modes(model)
axes[2].semilogy(counts, plain, "s-", label="without registration (best fit)")
axes[2].semilogy(counts, registered, "o-", label="this model")
axes[2].set(xlabel="modes", ylabel="mean relative L¹ error", title="against the exact solution")
axes[2].legend()
common.save(figure, chosen, "burgers")
