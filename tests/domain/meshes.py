"""Small meshes of every kind, whose sizes are known."""

import numpy as np
from scipy.spatial import Delaunay

from dolfinx_repod import Mesh


def quadrilaterals(nx, ny, closed=False):
    """Points of the unit square, and the cells of their grid. A `closed` one joins x = 1 to 0."""
    x = np.arange(nx + 1 - closed) / nx
    points = np.stack(np.meshgrid(x, np.linspace(0, 1, ny + 1), indexing="ij"), -1).reshape(-1, 2)
    first = ((ny + 1) * np.arange(nx)[:, None] + np.arange(ny)).reshape(-1, 1)
    return points, (first + [0, ny + 1, ny + 2, 1]) % len(points)


def triangles(count, seed=0, **options):
    """An irregular mesh of the unit square."""
    points = quadrilaterals(count, count)[0]
    inner = (points > 0) & (points < 1)
    points = points + inner * np.random.default_rng(seed).uniform(-0.3, 0.3, points.shape) / count
    return Mesh(points, Delaunay(points).simplices, **options)


def mixed(count):
    """Quadrilaterals, triangles, and hexagons with two straight corners, on the unit square."""
    points, quads = quadrilaterals(count, count)
    cells = []
    for k, (a, b) in enumerate(quads.reshape(-1, 2, 4).tolist()):
        cells += [[a, b], [a[:3], [a[0], *a[2:]], b], [[*a[:3], *b[2:], a[3]]]][k % 3]
    return Mesh(points, cells)


def ring(around, across, first=None):
    """Between the radii 1 and 3. Its layers grow from the height `first` at the wall."""
    points, cells = quadrilaterals(around, across, closed=True)
    angle, s = 2 * np.pi * points[:, 0], points[:, 1]
    heights = np.r_[0, np.geomspace(first, 2, across)] if first else np.linspace(0, 2, across + 1)
    radius = 1 + heights[np.rint(s * across).astype(int)]
    sides = {"wall": np.flatnonzero(s == 0), "far": np.flatnonzero(s == 1)}
    return Mesh(radius[:, None] * np.c_[np.cos(angle), np.sin(angle)], cells, sides)


def cube(count, kind="hexahedra"):
    """The unit cube."""
    size = count + 1
    points = np.indices((size,) * 3).reshape(3, -1).T / count
    first = np.arange(size**3).reshape(size, size, size)[:-1, :-1, :-1].reshape(-1, 1)
    base = np.array([0, size**2, size**2 + size, size])
    cells = first + np.r_[base, base + 1]
    if kind == "pyramids":
        faces = [[0, 1, 2, 3], [7, 6, 5, 4], [4, 5, 1, 0], [5, 6, 2, 1], [6, 7, 3, 2], [7, 4, 0, 3]]
        apex, points = len(points) + np.arange(len(cells)), np.r_[points, points[cells].mean(1)]
        return Mesh(points, [np.c_[cells[:, face], apex] for face in faces])
    rows = {
        "hexahedra": [range(8)],
        "wedges": [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]],
        "tetrahedra": [[0, a, b, 6] for a, b in zip([1, 2, 3, 7, 4, 5], [2, 3, 7, 4, 5, 1])],
    }
    return Mesh(points, [cells[:, row] for row in rows[kind]])


def dome(count):
    """A part of the unit sphere, in quadrilaterals."""
    points, cells = quadrilaterals(count, count)
    points = np.c_[2 * points - 1, np.ones(len(points))]
    return Mesh(points / np.linalg.norm(points, axis=1, keepdims=True), cells)


def circle(count):
    angle, first = 2 * np.pi * np.arange(count) / count, np.arange(count)
    return Mesh(np.c_[np.cos(angle), np.sin(angle)], np.c_[first, np.roll(first, -1)])


def name_sides(mesh):
    """A mesh of the unit square with its left, right, bottom and top."""
    x, y = mesh.points.T
    ends = {"left": x == 0, "right": x == 1, "bottom": y == 0, "top": y == 1}
    return Mesh(mesh.points, mesh.cells, {name: np.flatnonzero(on) for name, on in ends.items()})


def disc(rings):
    """Irregular triangles in the unit circle."""
    rng, points = np.random.default_rng(0), [np.zeros((1, 2))]
    for k in range(1, rings + 1):
        shakes = rng.uniform(-0.2, 0.2, (2, 6 * k)) * (k < rings)
        angle = np.pi * (np.arange(6 * k) + shakes[0]) / (3 * k) + k
        points.append((k + shakes[1, :, None]) / rings * np.c_[np.cos(angle), np.sin(angle)])
    return Mesh(np.vstack(points), Delaunay(np.vstack(points)).simplices)
