"""Laws on a mesh, and tables in the plane."""

import ctypes

import numpy as np
import pytest
import ufl
from scipy.interpolate import RegularGridInterpolator

import dolfinx_repod as repod
from dolfinx_repod.equations import Euler
from dolfinx_repod.jit.routines import Routine, compile_routines
from dolfinx_repod.law.law import statement_of
from dolfinx_repod.law.probes import build_probes
from dolfinx_repod.law.tracing.expressions import stand_in
from dolfinx_repod.law.tracing.lowering import lower
from dolfinx_repod.symbolic.formula import variable
from dolfinx_repod.symbolic.intervals import bound_nodes
from dolfinx_repod.symbolic.tape import evaluate, formulas_from_tree, formulas_to_tree
from tests.domain import meshes

SQUARE = meshes.name_sides(meshes.triangles(5))
OPEN = dict.fromkeys(SQUARE.sides, "open")
X, Y = (stand_in(variable(z)) for z in "xy")


def state(**changes):
    usual = {"mesh": SQUARE, "sides": OPEN, "initial": lambda x, y, mu: [x]}
    return repod.Law(fields=["u"], t=(0, 1), flux=lambda u, *_: (u, u), **usual | changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sides": {"left": "open"}}, "'right' is not stated; .* left, right, bottom, top"),
        ({"sides": OPEN | {"Top": "open"}}, "no side 'Top'; .* left, right, bottom, top"),
        ({"sides": None}, "must be a dict.* left, right"),
        ({"sides": OPEN | {"top": "wall"}}, "give 'top': lambda u, x, y, t, mu"),
        ({"sides": OPEN | {"top": "periodic", "left": "periodic"}}, "shifted copy"),
        ({"x": (0, 1)}, "take the place of x"),
        ({"mesh": "valley.msh"}, "must be a repod.Mesh"),
        ({"mesh": meshes.cube(1)}, "in the plane"),
    ],
)
def test_mistakes(changes, words):
    with pytest.raises(repod.InputError, match=words):
        state(**changes)


def test_the_estimate_watches_a_side_that_reads_its_normal():
    sides = OPEN | {"left": lambda u, x, y, t, mu, n: [n[0] * ufl.exp(-((mu.p / 0.02) ** 2))]}
    law = statement_of(state(sides=sides, parameters={"p": (-1, 1)}))
    probes, mu = build_probes(law, np.linspace(-1, 1, 6)[:, None], np.ones(1)), np.c_[[0, 0.5]]
    assert probes(mu, (mu + 1) / 2) == pytest.approx([1, 0], abs=1e-3)


def test_each_facet_is_stated_once():
    sides = {"left": SQUARE.sides["left"], "walls": SQUARE.boundary}
    mesh = repod.Mesh(SQUARE.points, SQUARE.cells, sides)
    assert list(statement_of(state(mesh=mesh, sides={"walls": "open"})).sides) == ["walls"]
    with pytest.raises(repod.InputError, match="named twice, as 'left' and 'walls'"):
        state(mesh=mesh, sides=dict.fromkeys(sides, "open"))
    mesh = repod.Mesh(SQUARE.points, SQUARE.cells, {"left": sides["left"]})
    with pytest.raises(repod.InputError, match="'boundary' is not stated"):
        state(mesh=mesh, sides={"left": "open"})


def test_a_side_is_tried_where_it_lies_with_its_outward_normal():
    gas = Euler(2)
    sides = {"wall": gas.wall, "far": gas.inflow(1.0, (1.0, 0.0), 1.0)}
    law = repod.SteadyLaw(fields=gas.fields, mesh=meshes.ring(16, 3), flux=gas.flux, sides=sides)
    at = statement_of(law).data_samples()["wall"]
    radius = np.cos(np.pi / 16)
    np.testing.assert_allclose([at["nx"], at["ny"]], [-at["x"] / radius, -at["y"] / radius])
    np.testing.assert_allclose(at["u1"] * at["nx"] + at["u2"] * at["ny"], 0, atol=1e-12)


def test_a_raster_is_bilinear_whichever_way_its_lines_run():
    rng = np.random.default_rng(0)
    x, y, values = np.sort(rng.random(7)), np.linspace(0, 2, 5), rng.random((7, 5))
    points = rng.uniform([x[0], 0], [x[-1], 2], (50, 2))
    wanted = RegularGridInterpolator((x, y), values)(points)
    np.testing.assert_allclose(repod.Table((x, y[::-1]), values[:, ::-1])(*points.T), wanted)
    with pytest.raises(repod.InputError, match="transpose"):
        repod.Table((x, y), values.T)


def test_a_table_on_a_mesh_is_linear_or_constant_in_each_cell():
    mesh, (x, y) = meshes.mixed(6), np.random.default_rng(0).random((2, 200))
    table = repod.Table(mesh, mesh.points @ [2, -3])
    formulas = [lower(z) for z in (table(X, Y), table(X, Y).dx(0), table(X, 2 * Y).dx(1))]
    found = evaluate(formulas, {"x": x, "y": y / 2})
    np.testing.assert_allclose(found, np.broadcast_arrays(2 * x - 1.5 * y, 2, -6), atol=1e-12)
    numbers = np.arange(len(mesh.cells))
    np.testing.assert_array_equal(repod.Table(mesh, numbers)(*mesh.centres.T), numbers)
    with pytest.raises(repod.InputError, match=r"no data at \(1.5, 0\)"):
        table(1.5, 0)


def list_rough_tables():
    rng, mesh, line = np.random.default_rng(1), meshes.triangles(12), np.linspace(0, 1, 40)
    yield repod.Table((line, line[::3]), rng.random((40, 14)))
    yield repod.Table(mesh, rng.random(len(mesh.points)))


@pytest.mark.parametrize("table", [*list_rough_tables()])
def test_bounds_hold_all_values_in_boxes_of_any_size(table):
    rng, formula = np.random.default_rng(0), lower(table(X, Y))
    low, sizes = rng.uniform(0, 0.5, (2, 300)), 0.5 * 10 ** rng.uniform(-3, 0, (2, 300))
    boxes = dict(zip("xy", np.stack([low, low + sizes], axis=1)))
    least, most = bound_nodes([formula], boxes)[formula]
    values = table(*(low[:, None] + sizes[:, None] * rng.random((2, 200, 1))))
    assert (least <= values + 1e-12).all()
    assert (values <= most + 1e-12).all()
    assert (most - least)[sizes.max(axis=0) < 1e-3].max() < 0.2


def test_stored_and_compiled_tables_read_the_same():
    values = [table(X, Y) for table in list_rough_tables()]
    formulas = [lower(z) for value in values for z in (value, value.dx(0), value.dx(1))]
    points = np.random.default_rng(0).uniform(-0.1, 1.1, (2, 64))
    wanted = evaluate(formulas, dict(zip("xy", points)))
    stored = formulas_from_tree(formulas_to_tree(formulas), "xy")
    np.testing.assert_array_equal(evaluate(stored, dict(zip("xy", points))), wanted)
    code, found = compile_routines([Routine(formulas, ["x", "y"])]), np.empty_like(wanted)
    pointers = (z.ctypes.data for z in (points, points, found, points, code.numbers))
    ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 7)(code.address)(0, *pointers, 64)
    np.testing.assert_allclose(found, wanted, atol=1e-11)


def test_a_geotiff_with_no_data(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    path, image = tmp_path / "dem.tif", (10 * np.arange(20)[:, None] + np.arange(20)).astype("i2")
    image[8:12, 8:12] = -9999
    layout = {"height": 20, "width": 20, "count": 1, "dtype": "int16", "nodata": -9999}
    grid = rasterio.Affine(0.05, 0, 0, 0, -0.05, 1)
    with rasterio.open(path, "w", "GTiff", transform=grid, **layout) as file:
        file.write(image, 1)
    dem = repod.Table.read(path)
    np.testing.assert_allclose(dem([0.025, 0.975, 0.0], [0.975, 0.05, 1.0]), [0, 204, 0], atol=1e-9)
    fine = meshes.name_sides(meshes.triangles(12))
    with pytest.raises(repod.InputError, match=r"no data at \(0.[45].*outside='hold'"):
        state(mesh=fine, initial=lambda x, y, mu: [dem(x, y)])
    state(mesh=fine, initial=lambda x, y, mu: [ufl.conditional(x < 0.3, dem(x, y), 0)])
    assert 70 < repod.Table.read(path, outside="hold")(0.5, 0.5) < 140
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(repod.InputError, match="dem.tif"):
        repod.Table.read(path)


def test_snapshots_on_a_grid_are_refused_for_a_steady_law_on_a_mesh():
    sides = OPEN | {"left": lambda u, x, y, mu: [mu.p]}
    law = repod.SteadyLaw(
        fields=["u"],
        mesh=SQUARE,
        sides=sides,
        flux=lambda u, *_: (u, [0]),
        parameters={"p": (1, 2)},
    )
    mu, x = np.linspace(1, 2, 6), np.linspace(0, 1, 8)
    with pytest.raises(repod.InputError, match="lie on a rectangle"):
        repod.train(law, snapshots=(mu, x, x, mu[:, None, None] * np.ones((8, 8))))
