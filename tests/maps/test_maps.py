"""What every kind of `Maps` must do. `Waves` is a kind from outside, with only its factors."""

import itertools
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from dolfinx_repod.domain.pixels import cell_centres, resample
from dolfinx_repod.maps.bsplines import BSplines
from dolfinx_repod.maps.legendre import Legendre
from dolfinx_repod.maps.protocol import Maps
from dolfinx_repod.reduction.registration.alignment import Aligner
from dolfinx_repod.spaces.triangles import triangle
from dolfinx_repod.spaces.triangles.mesh import Mesh
from dolfinx_repod.spaces.triangles.space import TriangleSpace


@dataclass(frozen=True)
class Waves(Maps):
    """Sines where the factors are pinned, and cosines where they are free."""

    def factors(self, size, points, pinned, derivative=0, axis=0):
        k = np.pi * (np.arange(size) + pinned)
        return k**derivative * np.cos(k * points[..., None] + (derivative - pinned) * np.pi / 2)


KINDS = [
    (Legendre(), (4, 4)),
    (Legendre((0,)), (5, 5)),
    (Legendre(), (3, 2, 3)),
    (BSplines(), (6, 7)),
    (BSplines(), (6, 5, 4)),
    (BSplines((0, 1)), (7, 6, 5)),
    (Waves(), (3, 3)),
]
every_kind = pytest.mark.parametrize(("basis", "shape"), KINDS, ids=str)


def draw(basis, shape, count=3):
    """Free coefficients and whole ones, of maps that are well on their way to a fold."""
    size = len(basis.restrict(np.zeros((len(shape), *shape))))
    free = np.random.default_rng(0).normal(size=(count, size))
    while True:
        whole = np.array([basis.expand(row, shape) for row in free])
        if basis.determinant(whole, basis.list_checks(shape)).min() > 0.2:
            return free, whole
        free *= 0.9


def scatter(shape, count=200):
    """Points (k, d), some of them on the sides."""
    return np.random.default_rng(1).uniform(-0.1, 1.1, (count, len(shape))).clip(0, 1)


def build_grid(lines):
    return np.array(np.meshgrid(*lines, indexing="ij"))


@every_kind
def test_sides_stay_in_place_or_are_joined(basis, shape):
    whole = draw(basis, shape)[1]
    for axis in range(len(shape)):
        first, last = (np.where(np.arange(len(shape)) == axis, z, scatter(shape)) for z in (0, 1))
        first, last = basis.evaluate(whole, first), basis.evaluate(whole, last)
        if axis in basis.periodic:
            assert first == pytest.approx(last) and np.abs(first[..., axis]).max() > 1e-3
        else:
            assert np.abs([first[..., axis], last[..., axis]]).max() < 1e-14


@every_kind
def test_the_gradient_is_that_of_differences(basis, shape):
    whole, points = draw(basis, shape)[1], 0.01 + 0.98 * scatter(shape)
    row, column = np.arange(len(points)) % len(whole), np.arange(len(points))
    moves, gradient = basis.displace(whole, row, points.T)
    assert moves.T == pytest.approx(basis.evaluate(whole, points)[row, column])
    for axis, step in enumerate(1e-6 * np.eye(len(shape))):
        change = basis.evaluate(whole, points + step) - basis.evaluate(whole, points - step)
        assert gradient[:, axis].T == pytest.approx(change[row, column] / 2e-6, abs=1e-7)


@every_kind
def test_a_grid_has_the_values_of_its_points(basis, shape):
    whole, lines = draw(basis, shape)[1], [cell_centres(3 + k) for k in range(len(shape))]
    points = build_grid(lines).reshape(len(shape), -1)
    moves, gradient = basis.displace(whole, np.ones(points.shape[1], int), points)
    assert basis.forward_on_grid(whole[1], lines).ravel() == pytest.approx((points + moves).ravel())
    sizes = np.linalg.det(np.eye(len(shape)) + gradient.T)
    assert basis.determinant(whole, lines)[1].ravel() == pytest.approx(sizes)


@every_kind
def test_the_inverse_undoes_the_map(basis, shape):
    whole, points = draw(basis, shape)[1], scatter(shape).T
    row = np.arange(points.shape[1]) % len(whole)
    target = points + basis.displace(whole, row, points)[0]
    assert basis.invert(whole, row, target, target) == pytest.approx(points, abs=1e-7)


@every_kind
def test_the_free_coefficients_span_the_maps(basis, shape):
    free, whole = (both[0] for both in draw(basis, shape))
    assert basis.restrict(whole) == pytest.approx(free)
    lines = [cell_centres(4)] * len(shape)
    tables = basis.tabulate_free(shape, 0, lines)
    by_free = np.kron(np.kron(*tables[:2]), tables[2] if len(shape) > 2 else 1)
    first = basis.evaluate_on_grid(whole, lines)[0].ravel()
    assert by_free @ free[: by_free.shape[1]] == pytest.approx(first)


@every_kind
def test_the_penalty_is_the_seminorm_on_a_stretched_box(basis, shape):
    free, whole = (both[0] for both in draw(basis, shape))
    axes, (nodes, weights) = range(len(shape)), np.polynomial.legendre.leggauss(50)
    lengths, squares = np.array([25.0, 3.0, 1.5])[axes], 0.0
    for i, j in itertools.product(axes, axes):
        ahead, behind = (
            basis.evaluate_on_grid(whole, [(nodes + 1) / 2 + step * (k == j) for k in axes], i)
            for step in (1e-6, -1e-6)
        )
        squares += ((ahead - behind) / 2e-6 / lengths[i] / lengths[j]) ** 2
    for d, mean in enumerate(reduce(np.dot, [weights / 2] * len(shape), squares)):
        matrix = basis.integrate_seminorm(shape, d, lengths)
        part, free = np.split(free, [len(matrix)])
        # No Gauss rule is exact across the knots of a spline.
        share = 1e-2 if isinstance(basis, BSplines) else 1e-6
        assert part @ matrix @ part == pytest.approx(lengths[d] ** 2 * mean, rel=share)


@every_kind
def test_a_bump_is_aligned(basis, shape):
    grid = build_grid([cell_centres(count) for count in (24, 20, 16)[: len(shape)]])
    shift = np.array([0.06, -0.04, 0.03])[: len(shape)]
    template, sensor = (np.exp(-30 * ((grid.T - 0.5 - z) ** 2).sum(axis=-1).T) for z in (0, shift))
    aligner = Aligner(template[None, None], basis, shape, 1e-6, 0.3)
    found, misfit = aligner(2 * sensor[None], np.zeros((len(shape), *shape)))
    moved = basis.evaluate(found, np.full((1, len(shape)), 0.5))[0]
    assert moved == pytest.approx(shift, abs=4e-3) and misfit < 1e-4


@pytest.mark.parametrize("pixels", [(7, 5), (4, 6, 5)])
@pytest.mark.parametrize("mode", ["nearest", "grid-wrap"])
def test_images_are_resampled_as_scipy_does(pixels, mode):
    random, periodic = np.random.default_rng(0), range(len(pixels) * (mode != "nearest"))
    images, places = random.random((2, *pixels)), random.uniform(-1, 2, (len(pixels), 300))
    index = places * np.array(pixels)[:, None] - 0.5
    expected = np.array([map_coordinates(image, index, order=1, mode=mode) for image in images])
    assert resample(images, places, periodic) == pytest.approx(expected)


def test_a_space_integrates_and_evaluates_under_a_map_in_another_basis():
    mesh, moves = Mesh.uniform(12, 12), np.reshape([0.1, 0.0], (1, 2, 1, 1))
    reference_x = triangle.from_nodes(2) @ mesh.positions(triangle.nodes(2))[..., :1]
    space = TriangleSpace(mesh, reference_x[..., None], moves, np.ones(1), Waves())
    one = np.ones((1, 1))
    # The field is X, and x = X + sin(πX) / 10, so its integral over x is 1/2 - 1/(5π).
    [(_, weights, values)] = space.quadrature(one, one)
    assert np.sum(weights * values[..., 0]) == pytest.approx(0.5 - 0.2 / np.pi, abs=1e-6)
    assert space.tabulate(one, one, np.array([[0.6], [0.3]])).item() == pytest.approx(0.5, abs=1e-5)
