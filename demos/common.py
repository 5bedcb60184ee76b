"""What the demos share: their arguments, training, and a table of errors on unseen parameters."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import matplotlib
import numpy as np

import dolfinx_repod as repod

matplotlib.use("Agg")


def arguments(description: str | None, tolerance: float, **flags: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--tolerance", type=float, default=tolerance, help="default: %(default)s")
    parser.add_argument("--output", type=Path, default=Path("."), help="the folder for results")
    parser.add_argument("--model", type=Path, help="use this saved model, and skip the training")
    for name, text in flags.items():
        parser.add_argument(f"--{name}", action="store_true", help=text)
    chosen = parser.parse_args()
    chosen.output.mkdir(parents=True, exist_ok=True)
    return chosen


def trained(law: repod.Law, name: str, chosen: argparse.Namespace) -> repod.Model:
    """Train on all ranks and save. Only rank 0 returns, since queries need no MPI."""
    first = MPI.COMM_WORLD.rank == 0
    if chosen.model:
        model = repod.load(chosen.model)
    else:
        if first:
            print(f"Training {name} to a tolerance of {chosen.tolerance:g}", flush=True)
        model = repod.train(law, chosen.tolerance)
        if first:
            model.save(chosen.output / f"{name}.h5")
    if not first:
        raise SystemExit
    print(model, end="\n\n")
    return model


def unseen(model: repod.Model, count: int, seed: int = 2020) -> np.ndarray:
    return np.random.default_rng(seed).uniform(*model.bounds.T, (count, len(model.bounds)))


def grid(model: repod.Model, nx: int, nt: int) -> tuple[np.ndarray, np.ndarray]:
    """Cell centres, as a column and a row."""
    x, t = (a + (b - a) * (np.arange(n) + 0.5) / n for (a, b), n in zip(model.domain, (nx, nt)))
    return x[:, None], t[None]


def l1_errors(values: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The worst field's relative error, for arrays (n, nx, nt, fields)."""
    return (np.abs(values - truth).sum(axis=(1, 2)) / np.abs(truth).sum(axis=(1, 2))).max(axis=1)


def print_errors(model: repod.Model, truth: Callable[..., Any], count: int = 8) -> None:
    mu, (x, t) = unseen(model, count), grid(model, 997, 61)
    exact = np.array([truth(row, x, t) for row in mu])
    solution = model.solve(mu)
    regressed = l1_errors(model.solve(mu, method="regression")(x, t), exact)
    rows = np.column_stack([l1_errors(solution(x, t), exact), solution.error_estimate, regressed])
    print("".join(f"{name:>15}" for name in (*model.parameters, "error", "estimate", "regression")))
    for point, row in zip(mu, rows):
        print("".join(f"{value:15.4g}" for value in point) + "".join(f"{e:15.2e}" for e in row))
    print(f"{'mean':>{15 * mu.shape[1]}}" + "".join(f"{e:15.2e}" for e in rows.mean(axis=0)))


def save(figure: Any, chosen: argparse.Namespace, name: str) -> None:
    figure.savefig(chosen.output / f"{name}.png", dpi=90)
    print(f"\nWrote {chosen.output / name}.png")
