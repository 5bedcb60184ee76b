"""The files that dolfinx itself writes."""

from mpi4py import MPI

import dolfinx
import pytest
from numpy.testing import assert_allclose

from dolfinx_repod.io.meshes import read_runs
from tests.io.files import wave


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_what_dolfinx_writes_is_read_at_every_node(cell, tmp_path):
    kind, dimension = dolfinx.mesh.CellType[cell], 2 + cell.endswith("hedron")
    create = dolfinx.mesh.create_unit_square if dimension == 2 else dolfinx.mesh.create_unit_cube
    mesh = create(MPI.COMM_SELF, *[2] * dimension, kind)

    def make(name, *element):
        function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element), name=name)
        x = function.function_space.tabulate_dof_coordinates()
        function.x.array[:] = x[:, :dimension].ravel() if element[2:] else wave(x)
        return function

    for element in (("P", 3), ("DG", 2)):
        with dolfinx.io.VTKFile(MPI.COMM_SELF, tmp_path / "a.pvd", "w") as file:
            file.write_function(make("wave", *element), 0.0)
        runs = read_runs([tmp_path / "a.pvd"])
        steps = 2 * element[1]
        assert len(runs.mesh.points) == (steps + 1) ** dimension
        facets = 2 * dimension * steps ** (dimension - 1) * (1 + (cell == "tetrahedron"))
        assert len(runs.mesh.sides["boundary"]) == facets
        assert_allclose(runs.mesh.sizes.sum(), 1)
        assert_allclose(runs.u[0][:, 0], wave(runs.mesh.points))
    mesh.topology.create_connectivity(dimension - 1, dimension)
    left = dolfinx.mesh.locate_entities_boundary(mesh, dimension - 1, lambda x: x[0] < 1e-9)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(dolfinx.mesh.meshtags(mesh, dimension - 1, left, 4), mesh.geometry)
        for t in (0.0, 0.5):
            file.write_function(make("v", "P", 1, (dimension,)), t)
            file.write_function(make("wave", "DG", 0), t)
    runs = read_runs([tmp_path / "a.xdmf"], "v")
    assert_allclose(runs.u[0][:, 1], runs.mesh.points, atol=1e-14)
    assert runs.t.tolist() == [0, 0.5] and len(runs.mesh.sides["4"]) == len(left)
    assert_allclose(runs.mesh.points[runs.mesh.sides["4"], 0], 0, atol=1e-14)
    assert_allclose(read_runs([tmp_path / "a.xdmf"], "wave").u[0][:, 0, 0], wave(runs.mesh.centres))
