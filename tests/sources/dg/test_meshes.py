"""Periodic meshes in dolfinx, and users' meshes of each kind of domain."""

from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl

from dolfinx_repod.domain.shape import Shape
from dolfinx_repod.errors import InputError
from dolfinx_repod.sources.dg.meshes import Field, from_dolfinx, to_dolfinx
from dolfinx_repod.spaces.triangles import dg_fields, triangle
from dolfinx_repod.spaces.triangles.mesh import Mesh

from ...spaces.domains import assert_follows, line, square


@pytest.mark.collective
@pytest.mark.parametrize(
    "domain", [square((0,)), square((1,), ((0.3,), ())), square((0, 1)), line((0,))]
)
def test_joined_facets_are_interior(domain):
    mesh, comm = Mesh.uniform(7, 6, domain), MPI.COMM_WORLD
    spread = to_dolfinx(mesh, comm)
    field = Field(spread, 2, 1)
    corners = spread.geometry.x[spread.geometry.dofmaps[0], :2]
    assert np.array_equal(corners, mesh.corners[field.cells])

    def integrate(form):
        return comm.allreduce(dolfinx.fem.assemble_scalar(dolfinx.fem.form(form)))

    def fill(function):
        nodes = np.moveaxis(mesh.positions(triangle.nodes(2)), -1, 0)
        values = dg_fields.interpolate(function(*nodes)[..., None], 2)
        field.set(values)
        assert field.gather() == pytest.approx(values)

    u = field.function[0]
    jumps = ufl.jump(u) ** 2 * ufl.dS
    fill(lambda x, y: np.sin(2 * np.pi * x + 1) * np.cos(2 * np.pi * y + 2))
    assert integrate(jumps) < 1e-24
    # x + 2y jumps by 1 across the join in x, and by 2 across that in y.
    fill(lambda x, y: x + 2 * y)
    assert integrate(jumps) == pytest.approx(sum((1 + axis) ** 2 for axis in domain.periodic))
    fill(lambda x, y: 1 + 0 * x)
    assert integrate(u * ufl.ds) == pytest.approx(4 - 2 * len(domain.periodic))


@pytest.mark.collective
def test_upwinding_across_the_join_gives_the_derivative():
    mesh = Mesh.uniform(24, 24, square((0, 1)))
    spread = to_dolfinx(mesh, MPI.COMM_WORLD)
    state, result = Field(spread, 2, 1), Field(spread, 2, 1)
    phase = mesh.positions(triangle.cell_rule(2)[0]) @ [[2 * np.pi], [2 * np.pi]] + 1
    state.set(dg_fields.project(np.sin(phase), 2))
    u, v, speed = state.function[0], ufl.TestFunction(state.space)[0], ufl.as_vector([1.0, 0.5])
    across = ufl.dot(speed, ufl.FacetNormal(spread))("+")
    form = across * ufl.conditional(across > 0, u("+"), u("-")) * ufl.jump(v) * ufl.dS
    form -= u * ufl.dot(speed, ufl.grad(v)) * ufl.dx
    dolfinx.fem.assemble_vector(result.function.x.array, dolfinx.fem.form(form))
    result.function.x.scatter_reverse(dolfinx.la.InsertMode.add)
    # dolfinx's basis is orthonormal on the unit triangle, whose area is 1/2.
    found = result.gather() / (2 * mesh.areas[:, None, None])
    assert np.abs(found - dg_fields.project(3 * np.pi * np.cos(phase), 2)).max() < 0.2


@pytest.mark.parametrize("columns", [1, 2])
def test_a_ring_needs_three_cells(columns):
    with pytest.raises(InputError, match="too coarse to be periodic"):
        to_dolfinx(Mesh.uniform(columns, 4, square((0,))), MPI.COMM_SELF)
    to_dolfinx(Mesh.uniform(3, 3, square((0, 1))), MPI.COMM_SELF)


def test_a_users_mesh_is_joined_if_its_sides_match():
    domain = replace(square((0,)), bounds=np.array([[-1.0, 2.0], [0.0, 0.7]]))
    given = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, domain.bounds.T, [5, 3])
    assert_follows(from_dolfinx(given, domain), domain)
    x, y, _ = given.geometry.x.T
    y += 0.1 * x * y * (0.7 - y)
    with pytest.raises(InputError, match="do not match"):
        from_dolfinx(given, domain)


def test_a_line_takes_intervals():
    domain = replace(line(), bounds=np.array([[1.0, 4.0], [0.0, 1.0]]))
    given = dolfinx.mesh.create_interval(MPI.COMM_SELF, 5, [1, 2])
    with pytest.raises(InputError, match=r"interval is \[\[1.0, 4.0\]\]"):
        from_dolfinx(given, domain)
    given.geometry.x[:] **= 2
    mesh = from_dolfinx(given, domain)
    assert_follows(mesh, domain)
    assert 1 + 3 * np.unique(mesh.points[:, 0]) == pytest.approx(np.linspace(1, 2, 6) ** 2)
    with pytest.raises(InputError, match="intervals"):
        from_dolfinx(dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 2, 2), domain)


def test_a_shape_takes_the_unit_square_and_asks_for_its_seams():
    bounds = np.array([[0.0, 3.0], [0.0, 2.0]])
    domain = replace(square(seams=((0.3,), ())), bounds=bounds, shape=object.__new__(Shape))
    given = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 10, 2)
    assert_follows(from_dolfinx(given, domain), domain)
    with pytest.warns(UserWarning, match="a=0.3"):
        from_dolfinx(dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 4, 2), domain)
    with pytest.raises(InputError, match="unit square"):
        from_dolfinx(dolfinx.mesh.create_rectangle(MPI.COMM_SELF, bounds.T, [2, 2]), domain)
