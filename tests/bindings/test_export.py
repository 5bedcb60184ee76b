"""Exported solutions, as meshio, VTK and dolfinx read them."""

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
    assert np.allclose(grid.point_data["u"][block.data] @ shapes, solution["u"](x, t), atol=1e-7)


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
