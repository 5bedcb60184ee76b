"""Exported solutions, as meshio, VTK and dolfinx read them."""

from xml.etree import ElementTree

import numpy as np
import pytest

import dolfinx_repod as repod
from tests.models import burgers_model
from tests.results import made_up


def test_meshio_reads_the_values_of_a_model(tmp_path):
    meshio = pytest.importorskip("meshio")
    solution = burgers_model().solve([1.2, 0.3])
    solution.write(tmp_path / "u.vtu")
    grid = meshio.read(tmp_path / "u.vtu")
    (block,) = grid.cells
    assert block.data.size == len(np.unique(block.data))  # no cell shares a node
    # A quadratic triangle's shape functions at (0.2, 0.3, 0.5), in VTK's order.
    shapes = np.array([-0.12, -0.12, 0.0, 0.24, 0.6, 0.4])
    x, t, _ = (shapes @ grid.points[block.data]).T
    nodal = grid.point_data["u"][block.data]
    whole = nodal.min(axis=1) > 0  # where the floor at zero acts, the field is no polynomial
    assert np.allclose((nodal @ shapes).clip(0)[whole], solution["u"](x, t)[whole], atol=1e-7)
    assert whole.mean() > 0.99


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_vtk_interpolates_fields_and_derived_quantities(tmp_path, degree):
    reader = pytest.importorskip("vtkmodules.vtkIOXML").vtkXMLUnstructuredGridReader()
    from vtkmodules.vtkCommonCore import reference

    solution = made_up.solution(degree=degree)
    solution.write(tmp_path / "u.vtu")
    reader.SetFileName(str(tmp_path / "u.vtu"))
    reader.Update()
    grid, found = reader.GetOutput(), []
    assert grid.GetNumberOfCells() == 40
    arrays = [grid.GetPointData().GetArray(name) for name in ("h", "q", "energy")]
    for index in range(40):
        cell = grid.GetCell(index)
        point, weights = [0.0] * 3, [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(reference(0), [0.15, 0.6, 0.0], point, weights)
        nodal = [[a.GetValue(cell.GetPointId(k)) for a in arrays] for k in range(len(weights))]
        found.append([*point[:2], *np.dot(weights, nodal)])
    x, t, h, q, energy = np.transpose(found)
    assert np.allclose(np.c_[h, q], solution(x, t), atol=1e-9)
    assert np.allclose(energy, solution["energy"](x, t), rtol=0.03)  # it is no polynomial


def test_a_refused_write_leaves_nothing(tmp_path):
    single, batch = made_up.solution(), made_up.solution([[0, 0], [1, 1]])
    for solution, name, message in [
        (single, "u.vtk", "must end in .vtu"),
        (single, "absent/u.vtu", "there is no folder"),
        (batch, "u.vtu", r"solution.row\(index\)"),
    ]:
        with pytest.raises(repod.InputError, match=message):
            solution.write(tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.collective
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_dolfinx_function_has_the_solutions_values(degree):
    dolfinx = pytest.importorskip("dolfinx")
    solution = made_up.solution(degree=degree)
    function = solution.to_dolfinx()
    mesh = function.function_space.mesh
    # A disc has one more vertex and cell than edges, so the cells are joined.
    mesh.topology.create_entities(1)
    assert [mesh.topology.index_map(d).size_global for d in range(3)] == [30, 69, 40]
    cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
    local = np.array([[0.15, 0.6]])
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][cells]]
    points = np.vstack([mesh.geometry.cmaps[0].push_forward(local, own) for own in nodes])
    assert isinstance(function, dolfinx.fem.Function)
    assert np.allclose(function.eval(points, cells), solution(*points.T[:2]), atol=1e-5)


def test_a_line_is_written_as_curves(tmp_path):
    solution = made_up.line()
    solution.write(tmp_path / "u.vtu")
    grid = pytest.importorskip("meshio").read(tmp_path / "u.vtu")
    (block,) = grid.cells
    start, end, middle = grid.points[block.data, 0].T
    assert block.type == "VTK_LAGRANGE_CURVE" and np.allclose(np.r_[-3, end], np.r_[start, 7])
    assert np.allclose(grid.point_data["energy"][block.data[:, 2]], solution["energy"](middle))


def test_a_ring_is_cut_to_its_domain(tmp_path):
    solution = made_up.ring()
    solution.write(tmp_path / "u.vtu")
    grid = pytest.importorskip("meshio").read(tmp_path / "u.vtu")
    assert np.allclose([grid.points[:, 0].min(), grid.points[:, 0].max()], [-3, 7], atol=2e-4)
    shapes, cells = np.array([-1, -1, -1, 4, 4, 4]) / 9, grid.cells[0].data
    x, t, _ = (shapes @ grid.points[cells]).T
    assert np.allclose(grid.point_data["q"][cells] @ shapes, solution["q"](x, t))


def test_a_plane_is_written_as_a_series(tmp_path):
    solution = made_up.plane(land=True)
    solution.write(tmp_path / "u.pvd", t=[1.0, 1.2, 1.5])
    frames = ElementTree.parse(tmp_path / "u.pvd").findall("Collection/DataSet")
    assert [float(frame.get("timestep")) for frame in frames] == [1.0, 1.2, 1.5]
    grid = pytest.importorskip("meshio").read(tmp_path / frames[1].get("file"))
    x, y, _ = grid.points.T
    np.testing.assert_allclose(grid.point_data["energy"], solution["energy"](x, y, 1.2), rtol=1e-5)
    x, y = x[grid.cells[0].data], y[grid.cells[0].data]
    assert (x * np.roll(y, -1, 1) - y * np.roll(x, -1, 1)).sum() / 2 == pytest.approx(40)


@pytest.mark.collective
@pytest.mark.parametrize("make", [made_up.line, made_up.ring, made_up.shaped])
def test_a_dolfinx_function_fills_the_physical_domain(make):
    pytest.importorskip("dolfinx")
    solution = make()
    function = solution.to_dolfinx()
    mesh = function.function_space.mesh
    dimension = mesh.topology.dim
    assert mesh.geometry.dim == dimension == solution.nodes.shape[-1]
    cells = np.arange(mesh.topology.index_map(dimension).size_local, dtype=np.int32)
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][cells]]
    cells = cells[np.ptp(nodes, axis=1)[:, :dimension].min(axis=1) > 0.1]  # eval misses slivers
    local = np.array([[0.3, 0.4]])[:, :dimension]
    points = np.vstack([mesh.geometry.cmaps[0].push_forward(local, own) for own in nodes[cells]])
    expected = solution(*points.T[:dimension])
    assert np.allclose(function.eval(points, cells), expected, rtol=1e-3)
    if make is made_up.ring:
        assert np.abs(mesh.geometry.x[:, 0] - 2).max() < 5.001
