"""Recovered Hessians and the metric made from them."""

import numpy as np
import pytest

from dolfinx_repod.spaces.triangles.mesh import Mesh
from dolfinx_repod.spaces.triangles.metric import build_metric, recover_hessian

MESH = Mesh.uniform(16, 12)
TURN = np.array([[0.8, -0.6], [0.6, 0.8]])


def turned(*values):
    return TURN @ np.diag(values) @ TURN.T


def test_hessians_of_quadratics_add_up_by_magnitude():
    forms = np.array([turned(5, -2), turned(-1, 0)])
    values = np.einsum("pi,kij,pj->pk", MESH.points, forms, MESH.points) / 2
    inside = np.abs(MESH.points - 0.5).max(axis=1) < 0.3
    assert np.abs(recover_hessian(MESH, values)[inside] - turned(6, 2)).max() < 1e-6


def test_the_metric_has_the_hessians_shape_and_the_cells_asked_for():
    growth = 1 + 8 * MESH.points[:, :1, None]
    metric = build_metric(MESH, growth * turned(9, 1), 2000)
    # In two dimensions the L²-optimal metric grows as the Hessian to the power 2/3.
    shape = metric / growth ** (2 / 3)
    assert np.abs(shape / np.trace(shape[0]) - turned(0.9, 0.1)).max() < 1e-6
    area = MESH.areas @ np.sqrt(np.linalg.det(metric))[MESH.cells].mean(axis=1)
    assert area / (np.sqrt(3) / 4) == pytest.approx(2000)


def test_only_short_cells_are_thinner_than_asked():
    hessians = np.tile(turned(1e4, 1), (len(MESH.points), 1, 1))
    hessians[0] = 1e7 * np.eye(2)
    lengths = np.linalg.eigvalsh(build_metric(MESH, hessians, 20_000, thinnest=0.01)) ** -0.5
    assert lengths[1:].min() == pytest.approx(0.01) and lengths[0].max() < 0.005


def test_a_flat_field_gets_a_uniform_metric():
    metric = build_metric(MESH, np.zeros((len(MESH.points), 2, 2)), 400)
    assert np.abs(metric - 100 * np.sqrt(3) * np.eye(2)).max() < 1e-6
