"""Functions on the user's own mesh, into `fit` and back. Runs that are linear in μ fit exactly."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
from dolfinx.fem import Function, functionspace

import dolfinx_repod as repod
from tests.domain import meshes
from tests.launch import ROOT
from tests.results import made_up

MU, QUICK = np.array([0.0, 1.0, 2.0]), {"registration": False}
pytestmark = pytest.mark.filterwarnings("ignore::dolfinx_repod.AccuracyWarning")


def build(cell="triangle", comm=MPI.COMM_SELF, lean=0.3):
    """A unit square or cube that leans, with its lowest side tagged."""
    kind, axes = dolfinx.mesh.CellType[cell], 2 + cell.endswith("hedron")
    create = dolfinx.mesh.create_unit_square if axes == 2 else dolfinx.mesh.create_unit_cube
    mesh = create(comm, *[5 - axes] * axes, kind)
    floor = dolfinx.mesh.locate_entities_boundary(mesh, axes - 1, lambda x: x[1] < 1e-9)
    mesh.geometry.x[:, 0] += lean * mesh.geometry.x[:, 1]
    return mesh, dolfinx.mesh.meshtags(mesh, axes - 1, floor, 7)


def interpolate(mesh, element, formula):
    function = Function(functionspace(mesh, element))
    function.interpolate(formula)
    return function


def bowl(x, mu):
    return 1 + mu * x[0] ** 2 + x[1]


@pytest.mark.parametrize(
    ("cell", "degree"),
    [("triangle", 1), ("quadrilateral", 0), ("hexahedron", 1)]
    + [(cell, 3) for cell in ("triangle", "quadrilateral", "tetrahedron", "hexahedron")],
)
def test_a_function_keeps_every_value_and_its_sides(cell, degree):
    mesh, tags = build(cell)
    element = ("P", degree) if degree else ("DG", 0)
    runs = [interpolate(mesh, element, lambda x, mu=mu: bowl(x, mu)) for mu in MU]
    model = repod.fit(MU, runs, mesh=repod.Mesh.from_dolfinx(mesh, tags, {"floor": 7}), **QUICK)
    u, sites = model.solve([0.5])["u"], model.mesh.points if degree else model.mesh.centres
    assert len(sites) == len(runs[0].x.array) and model.mesh.sizes.sum() == pytest.approx(1)
    assert u.on_mesh() == pytest.approx(bowl(sites.T, 0.5), rel=1e-6)
    assert degree > 1 or u.on_mesh() == pytest.approx((runs[0].x.array + runs[1].x.array) / 2)
    assert not model.solve([0.0]).side("floor")[:, 1].round(9).any()
    assert not degree or model.solve([0.0])["u"].force("floor")[1] == pytest.approx(-1)


@pytest.mark.collective
def test_jumps_vectors_and_frames_survive_the_way_there_and_back():
    mesh = build(comm=MPI.COMM_WORLD)[0]
    steps = interpolate(mesh, ("DG", 0), lambda x: 1.0 + (x[1] > 2 / 3))

    def frame(mu, t):
        depth = interpolate(mesh, ("DG", 1), steps)
        return [depth, interpolate(mesh, ("RT", 1), lambda x: (mu + t) * x[:2])]

    runs = [[frame(mu, t) for t in (0, 2)] for mu in MU]
    solution = repod.fit(MU, runs, t=[0, 2], fields=["h", "q_x", "q_y"], **QUICK).solve([0.5])
    centres = solution.mesh.centres
    assert len(centres) == 4 * 18 and solution["h"].integral(t=1.0) == pytest.approx(4 / 3)
    assert solution.on_mesh(t=1.0)[:, 1:] == pytest.approx(1.5 * centres, rel=1e-5)
    q = solution.to_dolfinx(name="q", t=1.0)
    places = q.function_space.tabulate_dof_coordinates()[:, :2]
    assert q.ufl_shape == (2,) and q.x.array == pytest.approx(1.5 * places.ravel(), rel=1e-5)
    parts = [basix.ufl.element("DG", "triangle", 0, shape=shape) for shape in (None, (2,))]
    mixed = Function(functionspace(mesh, basix.ufl.mixed_element(parts)))
    solution.to_dolfinx(into=mixed, t=1.0)
    assert mixed.sub(0).collapse().x.array == pytest.approx(steps.x.array)
    middles = steps.function_space.tabulate_dof_coordinates()[:, :2]
    assert mixed.sub(1).collapse().x.array == pytest.approx(1.5 * middles.ravel(), rel=1e-5)
    for options, message in (
        ({"into": mixed}, "give a time t"),
        ({"into": steps, "t": 0}, "1 component.*choose with name"),
        ({"name": "v", "t": 0}, "there are h, q_x, q_y, q"),
    ):
        with pytest.raises(repod.InputError, match=message):
            solution.to_dolfinx(**options)


@pytest.mark.collective
def test_an_export_has_its_sides_tagged_and_can_be_fitted_again():
    runs = []
    for mu in MU:  # each on its own moved mesh
        mesh, tags = build(comm=MPI.COMM_WORLD, lean=0.2 + mu / 10)
        runs.append(interpolate(mesh, ("P", 1), lambda x, mu=mu: mu + x[1]))
        if not mu:
            sides = repod.Mesh.from_dolfinx(mesh, tags, {"floor": 7})
    model = repod.fit(MU, runs, mesh=sides, derived={"twice": lambda u: 2 * u[0]}, **QUICK)
    exports = [model.solve([mu]).to_dolfinx(name="twice") for mu in MU]
    mesh, floor = exports[0].function_space.mesh, exports[0].facet_tags.find(1)
    assert exports[0].sides == {"floor": 1} and mesh.comm.allreduce(len(floor)) >= 3
    assert dolfinx.mesh.compute_midpoints(mesh, 1, floor)[:, 1] == pytest.approx(0)
    again = repod.fit(MU, exports, **QUICK).solve([0.5])
    assert again["u"].force("floor") == pytest.approx([0, -1], abs=1e-6)
    assert again.mesh.points[:, 0].max() == pytest.approx(1.25) and len(again.mesh.points) == 16


def test_sides_that_overlap_each_keep_all_their_facets():
    square = meshes.triangles(4)
    x, y = square.points.T
    sides = {"floor": y == 0, "corner": x + y <= 0.5, "roof": y == 1}
    mesh = repod.Mesh(square.points, square.cells, {k: np.flatnonzero(z) for k, z in sides.items()})
    solution = repod.fit(MU, u=np.outer(MU, x), mesh=mesh, **QUICK).solve([1])
    export = solution.to_dolfinx(MPI.COMM_SELF)
    again = repod.Mesh.from_dolfinx(export.function_space.mesh, export.facet_tags, export.sides)
    assert export.sides == {"floor": (1, 4), "corner": (2, 4), "roof": 3}
    for name, facets in mesh.sides.items():
        assert {*map(tuple, again.points[again.sides[name]].sum(1).round(9))} == {
            *map(tuple, mesh.points[facets].sum(1).round(9))
        }


def test_an_export_with_curved_cells_is_tagged_and_read_within_them():
    solution = made_up.shaped()
    export = solution.to_dolfinx(MPI.COMM_SELF)
    mesh, outer = export.function_space.mesh, export.facet_tags.indices
    assert outer.tolist() == dolfinx.mesh.exterior_facet_indices(mesh.topology).tolist()
    for side, tag in export.sides.items():
        middles = dolfinx.mesh.compute_midpoints(mesh, 1, export.facet_tags.find(tag))[:, :2]
        assert np.linalg.norm(middles[:, None] - solution.side(side), axis=2).min(1).max() < 0.1
    scaled = [export, *(solution.to_dolfinx(MPI.COMM_SELF) for _ in MU[1:])]
    for mu, function in zip(MU, scaled):
        function.x.array[:] *= 1 + mu
    again = repod.fit(MU, scaled, **QUICK).solve([0.0])
    assert list(again.mesh.sides) == list(export.sides)
    assert again.on_mesh() == pytest.approx(solution(*again.mesh.centres.T), rel=2e-2, abs=2e-2)


def test_exports_that_are_cut_at_a_period_can_be_fitted_again(monkeypatch):
    monkeypatch.setattr("dolfinx_repod.bindings.functions._MOST", 100)
    model = repod.load(ROOT / "tests/online/format_2/ring.h5")
    mu = np.linspace(*model.bounds.T, 3)
    exports = [model.solve(row).to_dolfinx(MPI.COMM_SELF) for row in mu]
    again = repod.fit(MU, exports, periodic=True, tolerance=2e-2, **QUICK)
    assert again.domain == pytest.approx(model.domain, abs=1e-4)
    assert repod.error(again.solve([1.0]), lambda x, t: model.solve(mu[1])(x, t)) < 2e-2


def test_a_steady_rectangle_is_a_mesh_with_its_four_sides():
    mesh = build(lean=0)[0]
    runs = [interpolate(mesh, ("P", 2), lambda x, mu=mu: bowl(x, mu)) for mu in MU]
    solution = repod.fit(MU, runs, steady=True, **QUICK).solve([1.5])
    assert solution["u"].along("top") == pytest.approx(2 + 1.5 * np.linspace(0, 1, 7) ** 2)
    bulging = build(lean=0)[0]
    bulging.geometry.x[:, 0] *= 1.01
    filled = solution.to_dolfinx(into=Function(functionspace(bulging, ("P", 1))))
    assert filled.x.array == pytest.approx(bowl(bulging.geometry.x.T, 1.5), rel=0.03)
    bulging.geometry.x[:, 0] *= 2
    with pytest.raises(repod.InputError, match="is outside the domain"):
        solution.to_dolfinx(into=filled)
