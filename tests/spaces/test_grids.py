"""Splines, their maps and the space on the cube, against functions in closed form."""

from functools import cache

import numpy as np
import pytest

from dolfinx_repod.domain.pixels import apply_along_axes, cell_centres
from dolfinx_repod.errors import InputError
from dolfinx_repod.maps import bsplines as maps
from dolfinx_repod.maps import splines
from dolfinx_repod.online import folds
from dolfinx_repod.spaces.grids import levels
from dolfinx_repod.spaces.grids.space import GridSpace

RANDOM = np.random.default_rng(0)


def wave(x, y, t):
    return np.array([np.sin(2 * np.pi * (x - t)) * (1 + y), np.tanh(12 * (y - 0.3 - 0.4 * t))])


def make_maps(periodic=(), axes=3, size=0.025):
    random, modes = np.random.default_rng(1), []
    for d in range(axes):
        tied = [maps.BSplines(periodic).build_constraint(7, k == d, k) for k in range(axes)]
        free = size * random.normal(size=(2, *(matrix.shape[1] for matrix in tied)))
        modes.append(apply_along_axes(tied, free) + 0.4 * (d in periodic))
    return maps.SplineMaps(np.stack(modes, axis=1), periodic)


@cache
def make_space(count=32, mask=None):
    """Two modes: the wave, and the wave with its fields swapped."""
    lines = [cell_centres(count), cell_centres(count + 1), np.linspace(0, 1, count)]
    values = wave(*np.meshgrid(*lines, indexing="ij")).astype("f4")
    parts = levels.split_levels(splines.interpolate(values, 3, (0,)), 3)
    found = []
    for lattice, part in zip(levels.list_lattices(splines.Lattice.through(lines), 3), parts):
        flat = part.reshape(2, -1).T
        nodes = np.flatnonzero(np.abs(flat).max(axis=1) > (1e-4 if found else -1))
        modes = np.stack([flat[nodes], flat[nodes, ::-1]], axis=-1)
        found.append(levels.Level.from_nodes(lattice, nodes, modes))
    return GridSpace(tuple(found), make_maps((0,)), np.array([1.0, 3.0]), mask)


def test_the_levels_add_up_to_a_spline_of_fourth_order():
    points, errors = 0.15 + 0.7 * RANDOM.random((3, 2000)), []
    for count in (16, 32):
        values = make_space(count).tabulate(np.eye(2)[:1], np.zeros((1, 2)), points)[0]
        errors.append(np.abs(values / [1, 3] - wave(*points).T).mean())
    assert errors[1] < min(errors[0] / 12, 1e-4)


@pytest.mark.parametrize("axes, periodic", [(3, ()), (3, (0, 1)), (2, (1,))])
def test_the_inverse_undoes_the_map_which_keeps_the_sides(axes, periodic):
    space, weights = make_maps(periodic, axes), RANDOM.uniform(-0.5, 0.5, (300, 2))
    points, row = RANDOM.uniform(-0.1, 1.1, (axes, 5000)).clip(0, 1), RANDOM.integers(0, 300, 5000)
    moves = space.displace(weights, row, points)[0]
    for axis in set(range(axes)) - set(periodic):
        assert np.abs(moves[axis, points[axis] % 1 == 0]).max() < 1e-14
    miss = space.inverse(weights, row, space.wrap(points + moves)) - points
    assert np.abs(miss - miss.round()).max() < 1e-7


def test_a_member_is_its_modes_carried_by_its_map():
    space, lines = make_space(), [np.linspace(0.2, 0.8, 5)] * 3
    alpha, a = np.array([[1.0, 0.5]]), np.array([[0.5, -0.4]])
    places = space.maps.wrap(space.maps.forward_on_grid(a[0], lines)).reshape(3, -1)
    exact = wave(*np.meshgrid(*lines, indexing="ij")).reshape(2, -1)
    expected = (exact + 0.5 * exact[::-1]).T * [1, 3]
    assert space.tabulate(alpha, a, places)[0] == pytest.approx(expected, abs=5e-3)
    on_grid = wave(*np.meshgrid(*space.lines, indexing="ij"))
    assert np.abs(space.tabulate_nodes(np.eye(2))[0, ..., 0] - on_grid[0]).max() < 3e-4


def test_frames_agree_with_single_points():
    space, (alpha, a) = make_space(), RANDOM.uniform(-0.5, 0.5, (2, 2, 2))
    lines = [np.linspace(0, 1, 90), np.linspace(0, 1, 80), np.array([0.6])]
    points = np.array(np.meshgrid(*lines, indexing="ij")).reshape(3, -1)
    frames = space.tabulate_grid(alpha[:2], a[:2], lines).reshape(2, -1, 2)
    for k, frame in enumerate(frames):
        row = np.full(points.shape[1], k)
        assert np.abs(frame.T - space.values(alpha, a, row, points)).max() < 2e-4


def test_derivatives_are_those_of_differences():
    space, (alpha, a) = make_space(), RANDOM.uniform(-0.5, 0.5, (2, 3, 2))
    by_state, by_map = RANDOM.uniform(-1, 1, (2, 3, 1, 2))
    points, row = RANDOM.random((3, 50)), RANDOM.integers(0, 3, 50)
    ahead, behind = (
        space.values(alpha + h * by_state[:, 0], a + h * by_map[:, 0], row, points)
        for h in (1e-3, -1e-3)
    )
    found = space.differentiate(alpha, a, (by_state, by_map, np.zeros((1, 3, 1))), row, points)[1][
        0
    ]
    assert found == pytest.approx((ahead - behind) / 2e-3, abs=5e-3)


def test_a_map_is_stopped_where_its_least_determinant_has_halved():
    gradients = make_maps().node_gradients
    end = folds.stop_before_fold(gradients, np.zeros(2), np.array([9.0, 4.0]))
    assert np.linalg.det(np.eye(3) + gradients @ end).min() == pytest.approx(0.5)


@pytest.mark.parametrize(
    "path, change",
    [
        ("grid/step", lambda step: step / 2),
        ("grid/shape", lambda shape: shape + 10**6),
        ("levels/2/kept", lambda kept: ~kept),
        ("levels/1/values", lambda values: values[:, 1:]),
        ("map_modes", lambda modes: modes[:, :2]),
    ],
)
def test_arrays_that_do_not_fit_are_refused(path, change):
    tree = group = make_space().to_tree()
    GridSpace.from_tree(tree, 2)
    *groups, key = path.split("/")
    for name in groups:
        group = group[name]
    group[key] = change(group[key])
    with pytest.raises(InputError):
        GridSpace.from_tree(tree, 2)
