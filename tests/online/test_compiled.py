"""A compiled model answers, and refuses, as NumPy's does.

The tests are in one module, so that one rank compiles the kernels and the other does not wait.
"""

import pickle
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.domain.shape import Shape
from dolfinx_repod.maps.legendre import Legendre
from dolfinx_repod.online.estimator import Estimator
from dolfinx_repod.online.projection import Projection
from dolfinx_repod.online.residual.assembly import assemble
from dolfinx_repod.online.surrogate import Surrogate
from dolfinx_repod.parameters.box import Box
from dolfinx_repod.parameters.regression import Regression
from dolfinx_repod.spaces.grids.space import GridSpace
from dolfinx_repod.spaces.triangles.maps import MapSpace
from dolfinx_repod.spaces.triangles.pieces import Pieces
from dolfinx_repod.spaces.triangles.space import TriangleSpace
from dolfinx_repod.spaces.triangles.traces import Trace
from dolfinx_repod.symbolic import formula
from dolfinx_repod.symbolic.piecewise import Piecewise
from tests.launch import run
from tests.models import burgers_model
from tests.parameters.test_partitions import fit_a_front_that_appears
from tests.reduction.test_subdomains import build_in_subdomains
from tests.results import made_up

KEPT = Path(__file__).parent / "format_1"
READINGS = {
    "linear": partial(made_up.solution, degree=1),
    "quadratic": made_up.solution,
    "cubic": partial(made_up.solution, degree=3, axis="y"),
    "limited": made_up.limited,
    "limited cubic": partial(made_up.limited, degree=3, axis="y"),
    "ring": made_up.ring,
    "ring in y": partial(made_up.ring, axis=1, last="y"),
    "line": made_up.line,
    "shape": made_up.shaped,
    "curved": made_up.curved,
    "plane": made_up.plane,
    "plane with bounds": made_up.limited_plane,
    "plane with land": partial(made_up.plane, land=True),
}
INSIDE = [name for name in READINGS if name != "curved"]  # which has kernels for its sides alone


def draw(model, count, seed=0):
    return np.random.default_rng(seed).uniform(*model.bounds.T, (count, len(model.bounds)))


def scatter(model, count):
    return np.random.default_rng(count).uniform(*model.domain.T, (count, len(model.domain))).T


def around(problem, space, state, maps, **parts):
    """A model whose coefficients are the rows `state` and `maps`, times 1 and each 2z - 1."""
    count = len(problem.box)
    powers, points = np.eye(1 + count, count, -1, dtype=int), np.eye(2, count)
    fits = [
        Regression("cubic", points[:0], np.ones(count), powers, np.array(w), np.array(w)[:0])
        for w in (state, maps)
    ]
    rows = {"samples": points, "coefficients": fits[0](points), "map_coefficients": fits[1](points)}
    parts.setdefault("estimator", Estimator(points, np.array([1e-3, 2e-3])))
    checked = space.maps.node_gradients[:11]
    return repod.Model(Surrogate(problem, space, *fits, checked, rows, **parts))


@cache
def reading(name):
    """The model of a made-up solution."""
    rows = READINGS[name]()._rows
    space, size = rows.members.space, 0.2 if name.startswith("plane") else 0.5
    halves = size * np.array([[1.0, 1.0], [1.0, 0.0], [0.0, 1.0]])
    state = np.column_stack([[1.0, 0.0, 0.0], halves])[:, : space.mode_counts[0]]
    return around(rows.problem, space, state, halves)


@cache
def kept(name):
    return repod.load(KEPT / f"{name}.h5")


@cache
def compiled(model):
    return model.compile()


def assert_close(found, wanted, tolerance):
    """Relative to the largest value, and with NaN in the same places."""
    assert np.shape(found) == np.shape(wanted) and np.isfinite(wanted).any()
    scale = np.nanmax(np.abs(wanted))
    np.testing.assert_allclose(found, wanted, rtol=0, atol=tolerance * scale)


@pytest.fixture
def agree(monkeypatch):
    """Checks a function of a model. NumPy's loops are barred, lest they answer for the kernels."""

    def check(model, query, tolerance=1e-8):
        wanted, fast = query(model), compiled(model)
        with monkeypatch.context() as patch:
            patch.setattr(Surrogate, "_solve_chunk", None)
            patch.setattr(Estimator, "interpolate_errors", None)
            patch.setattr(MapSpace, "inverse", None)
            patch.setattr(Pieces, "__init__", None)
            patch.setattr(Trace, "__init__", None)
            for space in (TriangleSpace, GridSpace):
                patch.setattr(space, "tabulate", None)
                patch.setattr(space, "values", None)
            found = query(fast)
        assert_close(found, wanted, tolerance)

    return check


def summarise(solution):
    parts = solution.coefficients, solution.map_coefficients, solution.error_estimate
    return np.column_stack(parts)


def assert_same_refusal(model, query, kind):
    with pytest.raises(kind) as wanted:
        query(model)
    with pytest.raises(kind, match=f"^{re.escape(str(wanted.value))}$"):
        query(model.compile())


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("burgers", {}),
        ("burgers", {"method": "regression"}),
        ("burgers", {"precision": 1e-11}),
        ("channel", {}),
        ("channel", {"method": "joint"}),
        ("channel", {"method": "joint", "precision": 1e-10}),
        ("fitted", {}),
    ],
    ids=str,
)
def test_coefficients_and_estimates(agree, name, options):
    model = kept(name)
    mu = np.vstack([draw(model, 40), model.bounds.T])
    agree(model, lambda m: summarise(m.solve(mu, **options)))
    agree(model, lambda m: m.solve(mu, **options).error_estimate, 1e-6)
    agree(model, lambda m: m.solve(mu, modes=2, **options).coefficients)


@pytest.mark.filterwarnings("ignore:snapshot .* fits none")
def test_a_regression_along_learnt_directions(agree):
    mu, x = np.random.default_rng(0).random((20, 5)), np.linspace(0, 1, 20)
    runs = 2 + np.sin(x + mu @ [[2], [1], [-2], [1], [0]])
    model = repod.fit(mu, x, u=runs, registration=False, max_cells=50)
    assert model._surrogate.state_fit.directions is not None
    agree(model, lambda m: summarise(m.solve(draw(model, 9))))


def test_two_regimes(agree):
    model = fit_a_front_that_appears()
    agree(model, lambda m: summarise(m.solve(draw(model, 200))))


def test_subdomains(agree):
    model = build_in_subdomains(3)
    agree(model, lambda m: m.solve(draw(model, 20))(*scatter(m, 30)))


def test_a_trained_model_at_points_on_a_grid_and_at_gauges(agree):
    model = burgers_model()
    mu, x, t = draw(model, 300), np.linspace(0.001, 1, 200), np.linspace(0, 0.799, 100)
    agree(model, lambda m: m.solve(mu)(*scatter(m, 10)))
    agree(model, lambda m: m.solve(mu[:3])(x, t[:, None]), 1e-7)
    agree(model, lambda m: m.solve(mu[:20])["u"].max(x[::2]), 1e-6)
    agree(model, lambda m: m.solve(mu[0])["u"].min(x), 1e-6)
    agree(model, lambda m: m.solve(mu[:20])["u"].arrival(x[120::8], 1.5), 1e-6)


@pytest.mark.parametrize("name", ["ring", "line", "bent"])
def test_a_step_on_a_ring_a_line_and_a_shape_with_diffusion(agree, name):
    """A loose precision ends after one step, which shows any fault of the Jacobian."""
    from tests.sources.dg import domains

    scheme, rng = getattr(domains, name)(), np.random.default_rng(0)
    mesh, maps = domains.uniform(scheme, 4), domains.map_modes_of(scheme, 2)
    modes = np.stack([scheme.rough(mesh, seed) for seed in range(4)], axis=-1)
    space = TriangleSpace(mesh, modes, maps, scheme.scales, Legendre(mesh.periodic))
    tests, weights = rng.normal(size=(*modes.shape[:-1], 11)), rng.integers(3, size=len(mesh))
    residual = assemble(scheme.terms.bind(scheme.constants), space, tests, weights / 2)
    state, maps = (
        np.vstack([z, 0.02 * rng.normal(size=(3, len(z)))])
        for z in ([0.6, 0.3, -0.2, 0.3], [0.7, -0.4])
    )
    parts = {
        "projection": Projection(residual, np.ones(6), 1e-9, np.linspace(200, 300, 6)),
        "estimator": Estimator(np.eye(3), np.full(3, 1e-3), residual),
    }
    model = around(scheme.problem, space, state, maps, **parts)
    for method in ("projection", "joint"):
        agree(model, lambda m, k=method: summarise(m.solve(draw(m, 5), method=k, precision=1e3)))


def test_a_thin_bent_shape_is_read_at_all_its_points(agree):
    a, b = map(formula.variable, "ab")
    shape = Shape([(2 + 2e-4 * b) * formula.apply(name, 3 * a) for name in ("cos", "sin")], -1)
    wide = reading("shape")._surrogate
    problem = replace(wide.problem, domain=replace(wide.problem.domain, shape=shape))
    points = shape(np.random.default_rng(0).random((200, 2)), np.zeros(2)).T
    agree(repod.Model(replace(wide, problem=problem)), lambda m: m.solve([0.8, 0.5])(*points), 1e-6)


@pytest.mark.parametrize("name", INSIDE)
@pytest.mark.parametrize(("rows", "points"), [(1, 1), (1, 10), (3, 700), (90, 11)])
def test_scattered_points(agree, name, rows, points):
    model, tolerance = reading(name), 1e-5 if name.startswith("plane") else 1e-8
    mu, given = draw(model, rows), scatter(model, points)
    if points == 1:
        given = model.domain @ [0.4, 0.6]
    agree(model, lambda m: m.solve(mu)(*given, outside="nan"), tolerance)
    agree(model, lambda m: m.solve(mu[0])["energy"](*given, outside="nan"), tolerance)


@pytest.mark.parametrize("name", INSIDE)
@pytest.mark.parametrize("order", ["ij", "xy"])
def test_grids_that_reach_the_sides_and_beyond(agree, name, order):
    model, tolerance = reading(name), 1e-5 if name.startswith("plane") else 1e-8
    mu, counts = draw(model, 2), [(400,), (61, 43), (19, 17, 5)][len(model.domain) - 1]
    for reach in (0.0, 0.1):
        spans = zip(model.domain + [-reach, reach], counts)
        lines = [np.linspace(*ends, count) for ends, count in spans]
        grid = np.meshgrid(*lines, indexing=order)
        agree(model, lambda m, grid=grid: m.solve(mu)(*grid, outside="nan"), tolerance)


@pytest.mark.parametrize("count", [6, 9, 13, 25, 60])
def test_a_frame_whose_lines_cross_one_or_more_cells_at_a_step(agree, count):
    model = reading("plane")
    x, y = (np.linspace(*ends, n) for ends, n in zip(model.domain, (30, count)))
    mu, t = draw(model, 2), model.domain[2] @ [0.3, 0.7]
    agree(model, lambda m: m.solve(mu)(x[:, None], y, t), 1e-5)


@pytest.mark.parametrize("name", INSIDE)
@pytest.mark.parametrize(("quantity", "rows"), [("q", 1), ("q", 18), ("energy", 2)])
def test_peaks_and_arrivals(agree, name, quantity, rows):
    model = reading(name)
    mu, place = draw(model, rows), scatter(model, 23)[:-1]
    if name == "shape":
        place = 0.2 + np.abs(place) / 2

    def read(m):
        return m.solve(mu)[quantity]

    level = 0.3 * read(model).min(*place) + 0.7 * read(model).max(*place)
    agree(model, lambda m: read(m).max(*place), 1e-5)
    agree(model, lambda m: read(m).min(*place), 1e-5)
    agree(model, lambda m: read(m).peak_time(*place), 1e-3)
    agree(model, lambda m: read(m).arrival(*place, level=level, per_row=True), 1e-4)


@pytest.mark.parametrize("name", ["cubic", "quadratic", "ring", "plane"])
@pytest.mark.parametrize("prepare", [lambda model: model, compiled], ids=["numpy", "compiled"])
def test_an_arrival_is_the_first_crossing_of_a_dense_series(name, prepare):
    """On the cubic cells, one gauge meets a low bump and then a higher peak in the same cell."""
    model = reading(name)
    mu, place = draw(model, 18), scatter(model, 23)[:-1]
    q, along = prepare(model).solve(mu)["q"], np.linspace(*model.domain[-1], 1001)
    series = compiled(model).solve(mu)["q"](*place[..., None], along)
    levels = 0.3 * q.min(*place) + 0.7 * q.max(*place)
    arrivals = q.arrival(*place, level=levels, per_row=True)
    crossed = (series > levels[..., None]) != (series[..., :1] > levels[..., None])
    assert (arrivals < np.where(crossed, along, np.inf).min(axis=-1) + 1e-4).all()
    # A crossing may also be briefer than the series' step, at a jump between cells.
    near = (arrivals[..., None] + np.linspace(-2e-4, 2e-4, 41)).clip(*model.domain[-1])
    for row, level, times in zip(mu, levels, near):
        values = compiled(model).solve(row)["q"](*place[..., None], times)
        assert ((values.min(axis=1) < level) & (level < values.max(axis=1))).all()


def test_a_level_over_a_tabulated_bed_with_a_floor(agree):
    source, (h, q), x = (
        reading("quadratic")._surrogate,
        formula.variables("u", 2),
        formula.variable("x"),
    )
    table = Piecewise(np.array([-3.0, 1.0, 6.0]), np.array([[0.5, -0.2], [1.0, 3.0]]), bounded=True)
    derived = {"level": h + formula.lookup(table, x) - formula.variable("mu0")}
    problem = replace(source.problem, derived=derived, floored=[formula.apply("max", h, 2.0), q])
    model, x = repod.Model(replace(source, problem=problem)), np.linspace(-2.9, 5.9, 31)
    mu = draw(model, 20)
    assert 0.1 < (model.solve(mu)["h"](x, 3.0) == 2).mean() < 0.9
    agree(model, lambda m: m.solve(mu)(x, 3.0))
    agree(model, lambda m: m.solve(mu)["level"](x, np.linspace(2.1, 5.9, 20)[:, None]))
    agree(model, lambda m: m.solve(mu)["level"].max(x), 1e-5)
    dense = model.solve(mu[:6])["level"](x, np.linspace(2, 6, 2001)[:, None]).max(axis=1)
    assert (compiled(model).solve(mu[:6])["level"].max(x) > dense - 1e-5).all()
    agree(model, lambda m: m.solve(mu)["level"].min(x), 1e-5)
    levels = model.solve(mu)["level"].max(x) - 0.01
    agree(model, lambda m: m.solve(mu)["level"].arrival(x, levels, per_row=True), 1e-4)
    assert_same_refusal(model, lambda m: m.solve(mu)["level"](6.5, 3.0), repod.InputError)
    assert_same_refusal(model, lambda m: m.solve(mu)["level"].max(6.5), repod.InputError)


@pytest.mark.parametrize("name", ["quadratic", "ring", "plane with land"])
@pytest.mark.parametrize("floored", [False, True])
def test_fields_over_a_background(agree, name, floored):
    source, tolerance = reading(name)._surrogate, 1e-5 if name.startswith("plane") else 1e-8
    (h, q), mu, (x, y) = (
        formula.variables("u", 2),
        formula.variables("mu", 2),
        map(formula.variable, "xy"),
    )
    depth = 1 + mu[1] - 0.8 * made_up.sill(x, mu, 1.5)
    background = [depth + 0.1 * y if name.startswith("plane") else depth, mu[0] * x]
    floors = [formula.apply("max", h, 3.0), q] if floored else None
    derived = {**source.problem.derived, "level": h - depth}
    problem = replace(source.problem, background=background, floored=floors, derived=derived)
    model = repod.Model(replace(source, problem=problem))
    mu, points = draw(model, 20), scatter(model, 23)
    place, lines = points[:-1], [np.linspace(*ends, 30) for ends in model.domain[:2]]
    added = model.solve(mu)["q"](*points) - reading(name).solve(mu)["q"](*points)
    assert_close(added, mu[:, :1] * points[0] + 0 * added, 1e-8)
    if floored:
        assert 0.1 < (model.solve(mu)["h"](*points) == 3).mean() < 0.9
    agree(model, lambda m: m.solve(mu)(*points), tolerance)
    frame = (lines[0][:, None], lines[1], *points[2:, 0])
    agree(model, lambda m: m.solve(mu[:2])(*frame), tolerance)
    for quantity in ("h", "q", "energy", "level"):

        def read(m, quantity=quantity):
            return m.solve(mu[:4])[quantity]

        low, high = read(model).min(*place), read(model).max(*place)
        level = np.where(high > low, 0.3 * low + 0.7 * high, high + 1)
        agree(model, lambda m: read(m)(*frame), tolerance)
        agree(model, lambda m: read(m).max(*place), 1e-5)
        agree(model, lambda m: read(m).min(*place), 1e-5)
        agree(model, lambda m: read(m).peak_time(*place), 1e-3)
        agree(model, lambda m, z=level: read(m).arrival(*place, level=z, per_row=True), 1e-4)
    assert_close(compiled(model).solve(mu[0])["h"].max(), model.solve(mu[0])["h"].max(), 1e-5)


@pytest.mark.parametrize("name", ["cubic", "limited cubic", "shape", "curved"])
@pytest.mark.parametrize("rows", [1, 35])
def test_values_forces_and_moments_on_sides(agree, name, rows):
    model = reading(name)
    mu, s = draw(model, rows), np.random.default_rng(0).random((150, 2))
    s[0] = 0, 1
    for side in model._problem.domain.stated_sides or model._problem.domain.sides:
        for quantity in model._problem.quantities:

            def read(model, side=side, quantity=quantity):
                q = model.solve(mu)[quantity]
                parts = q.along(side), q.along(side, s), q.force(side), q.moment(side, about=(1, 2))
                return np.hstack([part.reshape(rows, -1) for part in parts])

            agree(model, read)


def test_what_numpy_reads_from_a_compiled_solution():
    model = kept("channel")
    mu, (x, t) = draw(model, 3), scatter(model, 6)

    def read(solution):
        level = solution["level"]
        parts = level.integral(), level.max(), level.jacobian(x, t), solution.row(1)(x, t)
        return np.concatenate([part.ravel() for part in parts])

    assert_close(read(compiled(model).solve(mu)), read(model.solve(mu)), 1e-6)


def test_logarithms_and_bounds_wider_than_the_data():
    source = kept("fitted")._surrogate
    span = source.problem.box.bounds
    box = Box(source.problem.box.names, span * [0.7, 1.2], np.ones(len(span), bool), span)
    model = repod.Model(replace(source, problem=replace(source.problem, box=box)))
    mu = draw(model, 40)
    assert 5 < ((mu < span[:, 0]) | (mu > span[:, 1])).any(axis=1).sum() < 39
    assert_close(summarise(model.compile().solve(mu)), summarise(model.solve(mu)), 1e-8)


def test_rows_out_of_range_are_refused_marked_or_extrapolated():
    model = kept("burgers")
    mu = draw(model, 5)
    mu[1, 0], mu[3, 1] = 1.02 * model.bounds[0, 1], np.nan
    for given in (mu, mu[1], mu[3], mu[:, :1], {"height": 1.1}):
        assert_same_refusal(model, lambda m, given=given: m.solve(given), repod.InputError)
    for extrapolate in (False, True):
        wanted, found = (
            m.solve(mu, extrapolate=extrapolate, on_failure="mark")
            for m in (model, compiled(model))
        )
        assert found.ok.tolist() == [True, extrapolate, True, False, True]
        assert_close(summarise(found), summarise(wanted), 1e-8)
        assert_close(found(0.4, [0.1, 0.5]), wanted(0.4, [0.1, 0.5]), 1e-8)
        assert_close(found["u"].max(0.4), wanted["u"].max(0.4), 1e-6)


@pytest.mark.parametrize("name", ["quadratic", "plane"])
def test_the_same_maps_fold(name):
    source = reading(name)._surrogate
    stretch, checked = 30 * np.eye(len(source.space.map_modes)), source.space.maps.node_gradients
    model = repod.Model(
        replace(source, map_fit=source.map_fit.transform(stretch), fold_gradients=checked)
    )
    solve = partial(repod.Model.solve, mu=draw(model, 60) ** 3, method="regression")
    wanted = solve(model, on_failure="mark").ok
    assert 0 < wanted.sum() < len(wanted)
    assert np.array_equal(solve(model.compile(), on_failure="mark").ok, wanted)
    assert_same_refusal(model, solve, repod.NumericalError)


@pytest.mark.parametrize("method", ["projection", "joint"])
def test_a_solve_that_does_not_converge_is_named(method):
    source = kept("channel")._surrogate
    weights = np.nan * source.projection.tikhonov_weights
    broken = replace(source, projection=replace(source.projection, tikhonov_weights=weights))
    model = repod.Model(broken)
    assert_same_refusal(model, lambda m: m.solve(draw(m, 3), method=method), repod.NumericalError)


@pytest.mark.parametrize(
    ("name", "query"),
    [
        ("quadratic", lambda s: s(7.1, 3.0)),
        ("quadratic", lambda s: s(np.linspace(-3, 7.1, 40), np.linspace(2, 6, 30)[:, None])),
        ("quadratic", lambda s: s(np.array([0.0, np.nan]), np.full(2, 3.0))),
        ("quadratic", lambda s: s(np.zeros(2), np.full(3, 3.0))),
        ("quadratic", lambda s: s(1.0)),
        ("quadratic", lambda s: s("a", 3.0)),
        ("quadratic", lambda s: s(1.0, 3.0, outside="clip")),
        ("quadratic", lambda s: s["h"].max(np.array([0.0, 8.0]))),
        ("ring", lambda s: s(np.inf, 3.0)),
        ("shape", lambda s: s(0.0, 0.5)),
        ("shape", lambda s: s["h"].max(-2.99)),
        ("plane", lambda s: s(0.0, 3.0, 2.0)),
    ],
)
def test_bad_points_are_refused_in_the_same_words(name, query):
    assert_same_refusal(reading(name), lambda m: query(m.solve([0.3, 0.4])), repod.InputError)


def test_arrays_of_any_layout_and_type(agree):
    model = reading("quadratic")
    mu, (x, t) = np.asfortranarray(draw(model, 4)), scatter(model, 24)
    square = x.reshape(4, 6).copy(), t.reshape(4, 6).copy()
    for given in (
        (x[::-2], t[::2]),
        (x.astype("f4"), t.astype(">f8")),
        (square[0].T, square[1].T),
        (np.arange(5), 3),
        (list(x), np.array(3.0)),
    ):
        agree(model, lambda m, given=given: m.solve(mu)(*given))
    agree(model, lambda m: m.solve(mu[1])(x, t))
    assert compiled(model).solve(mu)(x[:0], t[:0]).shape == (4, 0, 2)


def test_no_name_in_a_model_reaches_the_compiler(tmp_path, monkeypatch, agree):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    source, name = reading("quadratic")._surrogate, "'); raise SystemExit('hostile"
    problem = replace(
        source.problem,
        fields=(name, "q"),
        box=replace(source.problem.box, names=(name + "1", name + "2")),
        derived={name + "3": 1.2345 * formula.variable("u0")},
    )
    model = repod.Model(replace(source, problem=problem))
    agree(model, lambda m: m.solve([0.3, 0.4])[name + "3"](*scatter(m, 5)))
    written = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
    assert written and not any(b"hostile" in text for text in written)


def test_threads_change_no_answer():
    model = kept("burgers")
    mu, shared = draw(model, 9000), model.compile(threads=3)

    def read(m):
        solution = m.solve(mu)
        values = solution(*scatter(m, 10))[..., 0], solution["u"].max([0.2, 0.7])
        return np.column_stack([summarise(solution), *values])

    wanted = read(compiled(model))
    with ThreadPoolExecutor(2) as pool:
        for found in pool.map(read, [shared, shared]):
            assert_close(found, wanted, 1e-8)
    with pytest.raises(repod.InputError, match="threads"):
        model.compile(threads=0)


def test_it_is_pickled_compiled_and_saved_plain(tmp_path, agree):
    model = kept("burgers")
    agree(model, lambda m: pickle.loads(pickle.dumps(m)).solve(draw(m, 3))(0.4, 0.3))
    solution = compiled(model).solve(draw(model, 3))
    assert_close(summarise(pickle.loads(pickle.dumps(solution))), summarise(solution), 1e-12)
    compiled(model).save(tmp_path / "compiled.h5")
    assert repod.load(tmp_path / "compiled.h5")._surrogate.__class__ is Surrogate


def test_another_process_compiles_nothing():
    compiled(kept("burgers"))
    script = (
        "import sys, dolfinx_repod as repod, numba.core.compiler as compiler\n"
        "compiler.compile_extra = None\n"
        "print(repod.load(sys.argv[1]).compile().solve([1.1, 0.3])['u'].max(0.4))"
    )
    printed = run([sys.executable, "-c", script, KEPT / "burgers.h5"], check=True).stdout
    assert float(printed) == pytest.approx(kept("burgers").solve([1.1, 0.3])["u"].max(0.4))


def test_only_compile_needs_numba():
    script = (
        "import sys, dolfinx_repod as repod\n"
        "assert 'numba' not in sys.modules\n"
        "sys.modules['numba'] = sys.modules['llvmlite'] = None\n"
        "model = repod.load(sys.argv[1])\n"
        "print(model.solve([1.1, 0.3])['u'].max(0.4))\n"
        "model.compile()"
    )
    result = run([sys.executable, "-c", script, KEPT / "burgers.h5"])
    assert float(result.stdout) > 1 and 'pip install "numba>=' in result.stderr
