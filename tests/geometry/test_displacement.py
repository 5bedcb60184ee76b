"""Maps and their alignment ask no more of a basis than its protocol says."""

import numpy as np
import pytest

from dolfinx_repod.geometry.displacement import DisplacementBasis
from dolfinx_repod.geometry.pixels import pixel_centres
from dolfinx_repod.geometry.space import TriangleSpace
from dolfinx_repod.geometry.triangles import triangle
from dolfinx_repod.geometry.triangles.mesh import Mesh
from dolfinx_repod.registration.alignment import Aligner


class Waves(DisplacementBasis):
    """Sines where the factors are pinned, and cosines where they are free."""

    def factors(self, order, points, pinned, derivative=0, axis=0):
        k = np.pi * (np.arange(order) + pinned)
        return k**derivative * np.cos(k * points[..., None] + (derivative - pinned) * np.pi / 2)

    def seminorm_matrix(self, order, lengths=(1.0, 1.0)):
        return np.eye(2 * order**2)


def test_a_front_is_aligned_in_another_basis():
    x, basis = pixel_centres(64)[None, ..., 0], Waves()
    aligner = Aligner(np.tanh(10 * (x - 0.5))[None], 2, 1e-6, 0.3, basis=basis)
    found, _ = aligner(np.tanh(10 * (x - 0.56)), np.zeros((2, 2, 2)))
    assert basis.evaluate(found, np.array([[0.5, 0.3]]))[0] == pytest.approx([0.06, 0], abs=3e-3)


def test_a_space_integrates_and_evaluates_under_a_map_in_another_basis():
    mesh, moves = Mesh.uniform(12, 12), np.reshape([0.1, 0.0], (1, 2, 1, 1))
    reference_x = triangle.from_nodes(2) @ mesh.positions(triangle.nodes(2))[..., :1]
    space = TriangleSpace(mesh, reference_x[..., None], moves, np.ones(1), Waves())
    one = np.ones((1, 1))
    # The field is X, and x = X + sin(πX) / 10, so its integral over x is 1/2 - 1/(5π).
    [(_, weights, values)] = space.quadrature(one, one)
    assert np.sum(weights * values[..., 0]) == pytest.approx(0.5 - 0.2 / np.pi, abs=1e-6)
    assert space.tabulate(one, one, np.array([[0.6], [0.3]])).item() == pytest.approx(0.5, abs=1e-5)
