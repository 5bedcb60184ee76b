"""Solutions that need no training: rough fields on bent cells, far from the unit square."""

from functools import cache

import numpy as np

from dolfinx_repod.geometry import triangle
from dolfinx_repod.geometry.domain import Domain
from dolfinx_repod.geometry.mesh import Mesh
from dolfinx_repod.geometry.problem import Problem
from dolfinx_repod.geometry.space import TriangleSpace
from dolfinx_repod.parameters.box import Box
from dolfinx_repod.results.batch import MultiMeshBatch, SolutionBatch
from dolfinx_repod.results.solution import Solution
from dolfinx_repod.symbolic import formula

DOMAIN = np.array([[-3.0, 7.0], [2.0, 6.0]])


def energy(u, x, t, mu):
    return u[1] * u[1] / u[0] + mu[0] * x + mu[1] * mu[1] * t


@cache
def space(degree, bend=1.0, cells=5):
    rng, mesh = np.random.default_rng(degree), Mesh.uniform(cells, 4)
    modes = 0.01 * rng.normal(size=(len(mesh), triangle.size(degree), 2, 3))
    modes[:, 0, :, 0] += 1
    return TriangleSpace(
        mesh, modes, bend * 0.03 * rng.normal(size=(2, 2, 3, 3)), np.array([2.0, 5.0])
    )


def solution(mu=(0.8, 0.5), degree=2, bend=1.0, axis="t", ok=None, separate=False):
    """The coefficients are (1, p, r) and the map's are (p, r), for the parameters p and r."""
    rows = np.array(mu, dtype=float, ndmin=2)
    inputs = (formula.variables("u", 2), *map(formula.variable, "xy"), formula.variables("mu", 2))
    box = Box(("p", "r"), np.array([[0.0, 1.0], [0.0, 1.0]]), np.zeros(2, dtype=bool))
    problem = Problem(("h", "q"), Domain(("x", axis), DOMAIN), box, {"energy": energy(*inputs)})
    count = len(rows)
    alpha, ok = np.c_[np.ones(count), rows], np.ones(count, bool) if ok is None else np.array(ok)
    members = SolutionBatch(space(degree, bend), alpha, rows)

    def slopes():
        return np.tile(np.eye(3)[1:], (count, 1, 1)), np.tile(np.eye(2), (count, 1, 1))

    if separate:
        spaces = [space(degree, bend, 5 + k) for k in range(count)]
        members = MultiMeshBatch(
            [SolutionBatch(s, alpha[k, None], rows[k, None]) for k, s in enumerate(spaces)]
        )
    estimate = np.zeros(count).copy
    return Solution(
        problem, rows, np.ndim(mu) == 2, members, ok, estimate, None if separate else slopes
    )


def scattered(count):
    return np.random.default_rng(0).uniform(*DOMAIN.T, (count, 2)).T
