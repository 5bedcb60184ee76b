"""Made-up snapshots of fronts near x = 0.5, on a mesh that is fine there."""

import numpy as np

from dolfinx_repod.cases import burgers
from dolfinx_repod.reduction import pod
from dolfinx_repod.reduction.snapshots import Snapshots
from dolfinx_repod.spaces.triangles import dg_fields, triangle
from dolfinx_repod.spaces.triangles.mesh import Mesh
from tests.spaces.triangles.sampling import evaluate_points

X = np.linspace(0.45, 0.55, 2001)
UNIT = np.random.default_rng(0).random((30, 2))


def graded_mesh(columns, rows, axes):
    mesh = Mesh.uniform(columns, rows)
    points = mesh.points.copy()
    points[:, axes] = 0.5 + 0.5 * np.sinh(5 * (2 * points[:, axes] - 1)) / np.sinh(5)
    return Mesh.canonical(points, mesh.cells)


MESH = graded_mesh(160, 4, [0])


def field_of(function, mesh=MESH):
    x, y = np.moveaxis(mesh.positions(triangle.cell_rule(2)[0]), -1, 0)
    return dg_fields.project(function(x, y), 2)


def profiles(modes, alpha, y, field=0):
    points = np.column_stack([X, np.full_like(X, y)])
    return evaluate_points(MESH, modes[:, :, field] @ alpha.T, points)


def reduced(shape, count=2, mesh=MESH):
    """Snapshots of `shape(x, y, point)`, their first modes, and the coefficients."""
    states = np.array([field_of(lambda x, y, p=p: shape(x, y, p), mesh) for p in UNIT])
    states = states.reshape(*states.shape[:3], -1)
    problem, maps = burgers.law._statement.problem, np.zeros((len(UNIT), 2, 1, 1))
    snapshots = Snapshots(problem, mesh, np.ones(states.shape[-1]), UNIT, states, maps)
    flat = states.reshape(len(UNIT), -1).T
    modes, _, alpha = pod(flat, dg_fields.mass_diagonal(mesh, states[0]), modes=count)
    return snapshots, modes.reshape(*states.shape[1:], -1), alpha
