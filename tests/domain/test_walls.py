"""Walls that are rebuilt from a mesh's points, against the curves that those came from."""

import numpy as np
import pytest

from dolfinx_repod import InputError, Mesh
from dolfinx_repod.domain.meshes.walls import Walls, find_corners
from tests.domain.meshes import quadrilaterals, ring


def rebuild(mesh):
    sides = list(mesh.sides)
    return Walls(mesh, sides, find_corners(mesh, sides, [mesh.points]))


def trace(walls, curve=0):
    return walls.position(np.linspace(*walls.ends[curve], 999)).T


def channel(floor, count=30):
    unit, cells = quadrilaterals(count, 2)
    x, b = unit.T
    return Mesh(np.c_[x, floor(x) * (1 - b) + b], cells)


def test_a_circle_is_rebuilt_to_fourth_order():
    walls = [rebuild(ring(count, 2)) for count in (12, 24)]
    coarse, fine = (np.abs(np.hypot(*trace(each)) - 1).max() for each in walls)
    assert not len(walls[0].corners) and coarse < 3e-4 and coarse / fine > 15


@pytest.mark.parametrize(
    ("floor", "kinks"),
    [
        (lambda x: 0.05 * np.maximum(x - 0.4, 0), [0.4]),
        (lambda x: np.maximum(0.04 - (x - 0.5) ** 2, 0), [0.3, 0.7]),
        (lambda x: 0.1 * np.abs(np.sin(5 * (x - 0.4))), [0.4]),
        (lambda x: 0.1 * np.sin(7 * x), []),
    ],
    ids=["ramp", "arc", "cusp", "wave"],
)
def test_corners_are_kept_however_slight_and_none_is_made_up(floor, kinks):
    walls = rebuild(channel(floor))
    x, y = walls.mesh.points[walls.corners].T
    assert sorted(x[(x > 0) & (x < 1)]) == pytest.approx(kinks) and len(x) == 4 + len(kinks)
    x, y = np.hstack([trace(walls, k) for k in range(len(walls.curves))])
    on_floor = (x > 1e-9) & (x < 1 - 1e-9) & (y < 0.5)
    assert np.abs(y - floor(x))[on_floor].max() < 1e-5


def test_a_mesh_of_second_order_keeps_its_own_nodes():
    plain = ring(6, 2)
    edges = plain.sides["wall"]
    nodes = plain.points[edges].mean(axis=1) / np.cos(np.pi / 6)
    mesh = Mesh(plain.points, plain.cells, plain.sides, middles=(edges, nodes))
    walls = rebuild(Mesh.from_tree(mesh.to_tree()))
    knots = walls.curves[0].knots
    assert len(knots) == 7 and len(walls.curves) == 1 + 6
    assert np.hypot(*walls.position((knots[1:] + knots[:-1]) / 2).T) == pytest.approx(1, abs=1e-14)
    with pytest.raises(InputError, match="middles needs a plane mesh"):
        Mesh(plain.points, plain.cells, middles=(edges, nodes[1:]))


def test_gmsh_and_dolfinx_hand_over_those_nodes(tmp_path):
    gmsh, io = pytest.importorskip("gmsh"), pytest.importorskip("dolfinx.io.gmsh")
    from mpi4py import MPI

    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMin", 1.0)
    gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [1])
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(2)
    gmsh.write(str(tmp_path / "disk.msh"))
    theirs = io.model_to_mesh(gmsh.model, MPI.COMM_SELF, 0, gdim=2).mesh
    gmsh.finalize()
    for mesh in (Mesh.read(tmp_path / "disk.msh"), Mesh.from_dolfinx(theirs)):
        walls = rebuild(mesh)
        assert len(mesh.boundary) < 9 and len(walls.curves) == 1
        assert np.abs(np.hypot(*trace(walls)) - 1).max() < 3e-3
