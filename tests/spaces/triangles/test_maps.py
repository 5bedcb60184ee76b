"""Legendre displacements, and the discrete map and its inverse."""

import numpy as np
import pytest

from dolfinx_repod.domain.jacobians import determinants
from dolfinx_repod.maps import legendre
from dolfinx_repod.maps.legendre import LEGENDRE
from dolfinx_repod.spaces.triangles import maps, triangle
from dolfinx_repod.spaces.triangles.maps import MapSpace
from dolfinx_repod.spaces.triangles.mesh import Mesh

MODES = np.random.default_rng(0).normal(size=(3, 2, 3, 3)) / 20


def on_grid(coefficients, line):
    grid = np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1)
    return LEGENDRE.evaluate(coefficients, grid.reshape(-1, 2)).T.reshape(2, len(line), -1)


def test_a_displacement_in_closed_form():
    coefficients, line = np.zeros((2, 2, 2)), np.linspace(0, 1, 5)
    coefficients[0, 0, 1], coefficients[1, 0, 0] = 1, 2
    x, y = np.meshgrid(line, line, indexing="ij")
    exact = np.array([x * (1 - x) * np.sqrt(3) * (2 * y - 1), 2 * y * (1 - y)])
    assert on_grid(coefficients, line) == pytest.approx(exact)
    assert LEGENDRE.evaluate_on_grid(
        legendre.raise_order(coefficients, 4), [line, line]
    ) == pytest.approx(exact)


@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize("count", [5, 2000])  # few and many points take different paths
@pytest.mark.parametrize("attempts", [0, maps._ATTEMPTS])  # with none, all steps are damped
def test_the_inverse_undoes_the_map(degree, count, attempts, monkeypatch):
    monkeypatch.setattr(maps, "_ATTEMPTS", attempts)
    mesh, rng = Mesh.uniform(9, 6), np.random.default_rng(1)
    space = MapSpace(Mesh(mesh.points ** [2, 1], mesh.cells), degree, MODES)
    weights = np.array([[1.1, -0.6, 0.4], [-0.4, 0.7, -0.9]])
    assert 0 < determinants(space.node_gradients, weights).min() < 0.6
    local = np.vstack([triangle.VERTICES, rng.dirichlet([1, 1, 1], 8)[:, 1:]])
    images = np.array([space.forward(w, local).reshape(-1, 2) for w in weights])
    row, point = rng.integers(2, size=count), rng.integers(images.shape[1], size=count)
    cell, r, s = space.inverse(weights, row, images[row, point].T.clip(0, 1))
    found = np.einsum("vp,pvd->pd", [1 - r - s, r, s], space.mesh.corners[cell])
    assert np.abs(found - space.mesh.positions(local).reshape(-1, 2)[point]).max() < 1e-9


def test_the_discrete_map_keeps_the_area_of_the_square():
    space, (local, weights) = MapSpace(Mesh.uniform(4, 3), 2, MODES), triangle.cell_rule(2)
    stretch = determinants(np.concatenate(space.gradients(local)), np.ones((1, 3)))
    assert np.ptp(stretch) > 0.5
    assert space.mesh.areas @ stretch.reshape(-1, len(local)) @ weights == pytest.approx(1)
