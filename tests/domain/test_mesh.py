import pickle

import numpy as np
import pytest

from dolfinx_repod import InputError, Mesh
from tests.domain import meshes

VOLUMES = ["hexahedra", "wedges", "pyramids", "tetrahedra"]
UNIT = {
    "triangles": lambda: meshes.triangles(6),
    "mixed": lambda: meshes.mixed(6),
    "line": lambda: Mesh(np.linspace(0, 1, 6) ** 2, np.c_[:5, 1:6]),
    "notched": lambda: Mesh(
        [(0, 0), (1, 0), (1, 1), (0.7, 1), (0.7, 0.2), (0.3, 0.2), (0.3, 1), (0, 1)],
        [range(8), [5, 4, 3, 6]],
    ),
    **{kind: lambda kind=kind: meshes.cube(3, kind) for kind in VOLUMES},
}


def locate(mesh, points):
    places, inside = mesh.simplices.locate(points - mesh.origin, 1e-9)
    return mesh.simplices.interpolate(mesh.points, places), places, inside


@pytest.mark.parametrize("kind", UNIT)
def test_cells_fill_the_unit_box_and_hold_its_points(kind):
    mesh = Mesh.from_tree(pickle.loads(pickle.dumps(UNIT[kind]())).to_tree())
    assert mesh.sizes.sum() == pytest.approx(1) == mesh.simplices.sizes.sum()
    assert mesh.sizes @ mesh.centres == pytest.approx(0.5)
    on_rim = (np.abs(mesh.points - 0.5) == 0.5).any(axis=1)
    assert set(mesh.sides["boundary"].ravel()) - {-1} == set(np.flatnonzero(on_rim))
    points = np.random.default_rng(0).uniform(-0.1, 1.1, (500, mesh.dimension))
    found, places, inside = locate(mesh, points)
    assert np.array_equal(inside, (np.abs(points - 0.5) < 0.5).all(axis=1))
    assert found[inside] == pytest.approx(points[inside]) and places.weights.min() > -1e-8


def test_every_cell_is_found_in_thin_layers_round_a_hole_in_utm():
    ring = meshes.ring(40, 25, first=1e-4)
    mesh = Mesh(ring.points + [5e5, 5e6], ring.cells, ring.sides, crs="EPSG:32632")
    _, places, inside = locate(mesh, np.r_[mesh.centres, [[5e5 + 0.9, 5e6]]])
    assert inside[:-1].all() and not inside[-1]
    assert np.array_equal(mesh.owners[places.simplex[:-1]], np.arange(len(mesh.cells)))
    again = Mesh.from_tree(mesh.to_tree())
    assert again.crs == "EPSG:32632" and len(again.sides["wall"]) == 40


def test_a_curved_surface_holds_the_points_of_the_true_one():
    mesh, points = meshes.dome(12), np.random.default_rng(0).uniform(-1, 1, (200, 3))
    points[:, 2] = 1
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    assert mesh.dimension == 2 and mesh.sizes.sum() == pytest.approx(4 * np.pi / 6, rel=1e-2)
    found, _, inside = locate(mesh, points)
    assert inside.all() and np.abs(found - points).max() < 1e-2
    assert not locate(mesh, 1.1 * points)[2].any()
    assert list(meshes.circle(9).sides) == ["surface"]


def test_cells_may_turn_either_way():
    mesh = meshes.triangles(5)
    for cells in (mesh.cells[:, ::-1], np.sort(mesh.cells)):
        assert Mesh(np.c_[mesh.points, np.ones(36)], cells).sizes == pytest.approx(mesh.sizes)


@pytest.mark.parametrize("kind", ["triangles", "tetrahedra"])
def test_an_inverted_cell_is_named(kind):
    mesh = UNIT[kind]()
    cells, points = mesh.cells.copy(), mesh.points.copy()
    cells[7, :2] = cells[7, 1::-1]
    with pytest.raises(InputError, match="cell 7 at .* is inverted"):
        Mesh(points, cells)
    points[np.abs(points - 0.4).sum(axis=1).argmin(), 0] += 0.45
    with pytest.raises(InputError, match="is inverted"):
        Mesh(points, mesh.cells)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cells": [[1, 2, 4]]}, "has the point 4, but the 4 points are numbered from 0"),
        ({"cells": [[0, 1, 2.5]]}, "whole numbers"),
        ({"cells": [[0, 1, 2], [2, 3]]}, "cell 1 has 2 distinct points"),
        ({"points": [(0, 0), (1, 1), (2, 2), (0, 1)]}, "cell 0 .* is flat"),
        ({"points": [(0, 0), (1, 0), (1, np.nan), (0, 1)]}, "points must be finite"),
        ({"sides": {"wall": [[1, 3]]}}, r"'wall', \[1, 3\], is no facet"),
        ({"sides": {"wall": [0, 2]}}, "span no facet"),
        ({"crs": 4326}, "crs is text"),
    ],
)
def test_mistakes_are_named(change, message):
    square = {"points": [(0, 0), (1, 0), (1, 1), (0, 1)], "cells": [[0, 1, 2], [0, 2, 3]]}
    with pytest.raises(InputError, match=message):
        Mesh(**square | change)


@pytest.mark.collective
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_a_dolfinx_mesh_brings_its_tags(cell):
    dolfinx, MPI = pytest.importorskip("dolfinx.mesh"), pytest.importorskip("mpi4py.MPI")
    kind, axes = getattr(dolfinx.CellType, cell), 2 + cell.endswith("hedron")
    create = dolfinx.create_unit_cube if axes == 3 else dolfinx.create_unit_square
    theirs = create(MPI.COMM_WORLD, *[3] * axes, kind)
    left = dolfinx.locate_entities_boundary(theirs, axes - 1, lambda x: x[0] < 1e-9)
    tags = dolfinx.meshtags(theirs, axes - 1, left, np.full(len(left), 7, np.int32))
    mesh = Mesh.from_dolfinx(theirs, tags, {"inlet": 7})
    assert mesh.sizes.sum() == pytest.approx(1) and len(mesh.points) == 4**axes
    assert set(mesh.sides["inlet"].ravel()) == set(np.flatnonzero(mesh.points[:, 0] < 1e-9))
