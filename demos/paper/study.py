"""One problem of the paper: three trainings on the same snapshots, which every variant shares."""

from __future__ import annotations

import time
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import numpy as np

import dolfinx_repod as repod
from dolfinx_repod.reduction import pull_back

from . import laws


@dataclass(frozen=True)
class Case:
    """A `law`, the quantity `shown` at `times`, the preset's `modes`, and the paper's figures."""

    law: repod.Law
    shown: str
    times: tuple[float, float, float]
    modes: int
    map_modes: int
    speedups: tuple[int, int]


CASES = {
    "burgers": Case(laws.burgers, "u", (0.05, 0.3, 0.8), 4, 4, (2100, 150)),
    "shallow_water": Case(laws.shallow_water, "surface", (0.4, 1.5, 3.0), 5, 5, (440, 72)),
}


def centres(count: int) -> np.ndarray:
    """Those of equal cells of (0, 1)."""
    return (np.arange(count) + 0.5) / count


def mass_factors(nodes: np.ndarray) -> np.ndarray:
    """Matrices F (cells, k, k) with ∫u² = |Fu|² on each cell, for u at its `nodes` (cells, k, 2).

    The cells are quadratic triangles, with the vertices at nodes 0, 3 and 5.
    """
    gram = [
        [6, 0, 0, -1, -4, -1],
        [0, 32, 16, 0, 16, -4],
        [0, 16, 32, -4, 16, 0],
        [-1, 0, -4, 6, 0, -1],
        [-4, 16, 16, 0, 32, 0],
        [-1, -4, 0, -1, 0, 6],
    ]
    areas = np.abs(np.linalg.det(nodes[:, [3, 5]] - nodes[:, :1])) / 2
    return np.sqrt(areas / 180)[:, None, None] * np.linalg.cholesky(gram).T


class Study:
    """Models that are `plain`, `registered` and `continuous`, and full solutions to judge them by.

    Those are at `unseen` parameters, and at two `corners` of the box. Making a study is collective.
    """

    def __init__(
        self, name: str, store: Path, unseen: int = 20, modes: int = 10, **sizes: int
    ) -> None:
        self.name, self.case = name, CASES[name]
        law = self.case.law

        def train(**changes) -> repod.Model:
            # Only the map and the modes are used, so this takes the projection that costs nothing.
            cheap = {"projection": "galerkin", "quadrature": "full"}
            return repod.train(law, preset="paper", store=store, **sizes, **cheap, **changes)

        self.plain = train(modes=2 * modes, registration=False)
        self.registered = train(modes=max(2 * modes, self.case.modes))
        self.continuous = train(modes=modes, continuous=True)
        self.samples = self.plain.training["samples"]
        self.counts = range(1, len(self.continuous.modes) + 1)

        # `like` a model with no map gives snapshots such as those of the training.
        mu = np.random.default_rng(1).uniform(*law.bounds.T, (unseen, len(law.bounds)))
        self.unseen = repod.solve(law, mu, like=self.plain, store=store)
        self.corners = repod.solve(law, law.bounds.T, like=self.plain, store=store)
        self.unseen_mapped = pull_back(self.registered, self.unseen)
        self._factors = mass_factors(self.plain.nodes)
        self.targets = self.flatten(self.unseen_mapped.vector)

    def flatten(self, vectors: np.ndarray) -> np.ndarray:
        """DG `vectors` (n, cells, nodes, fields) as rows, whose dot product is that of L²."""
        return (self._factors @ vectors).reshape(len(vectors), -1)

    def errors(self, rows: np.ndarray) -> np.ndarray:
        """Relative L² errors in the reference domain (38), of flat answers for the unseen."""
        return np.linalg.norm(rows - self.targets, axis=1) / np.linalg.norm(self.targets, axis=1)

    def describe(self, mu: np.ndarray) -> str:
        return ", ".join(f"{name}={value:g}" for name, value in zip(self.plain.parameters, mu))

    def full_seconds(self) -> float:
        """The mean CPU time of a full solve that starts from the initial state alone."""

        def initial(x, t, mu):
            return np.moveaxis(self.plain.solve(mu, method="regression")(x, 0.0), -1, 0)

        mu, start = self.unseen.mu[:5], time.process_time()
        repod.solve(self.case.law, mu, like=self.plain, guess=initial, comm=MPI.COMM_SELF)
        return (time.process_time() - start) / len(mu)
