"""Quadrature and bases on the triangle."""

from math import factorial

import numpy as np
import pytest

from dolfinx_repod.spaces.triangles import triangle

pytestmark = pytest.mark.parametrize("degree", [1, 2, 3, 4])


def test_the_cell_rule_is_exact(degree):
    points, weights = triangle.cell_rule(degree)
    for i in range(2 * degree + 1):
        for j in range(2 * degree + 1 - i):
            mean = 2 * factorial(i) * factorial(j) / factorial(i + j + 2)
            assert weights @ (points[:, 0] ** i * points[:, 1] ** j) == pytest.approx(mean, 1e-12)


def test_the_basis_is_orthonormal_and_starts_with_the_mean(degree):
    points, weights = triangle.cell_rule(degree)
    values = triangle.basis(degree, points)
    assert values.T * weights @ values == pytest.approx(np.eye(triangle.size(degree)), abs=1e-9)
    assert values[:, 0] == pytest.approx(1)


def test_gradients_and_facets_obey_the_divergence_theorem(degree):
    points, weights = triangle.cell_rule(degree)
    values, slopes = triangle.basis(degree, points), triangle.basis_gradient(degree, points)
    inside = np.einsum("q,qi,qjd->ijd", weights / 2, values, slopes)
    rim, normals = triangle.basis(degree, triangle.facet_points(degree)), [[1, 1], [-1, 0], [0, -1]]
    around = np.einsum("q,fqi,fqj,fd->ijd", triangle.facet_rule(degree)[1], rim, rim, normals)
    assert inside + inside.swapaxes(0, 1) == pytest.approx(around, abs=1e-8)
