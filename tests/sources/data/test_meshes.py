"""`fit` on meshes, against exact fronts and the identities of forces and integrals."""

import pickle
from functools import cache, partial

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

import dolfinx_repod as repod
from tests.domain import meshes
from tests.results.made_up import differences

RANGES = {"a": (0, 1), "b": (0, 1)}
MU, TESTS = repod.design(RANGES, 9), np.random.default_rng(0).random((6, 2))
FEW = MU[:5]
pytestmark = pytest.mark.filterwarnings("ignore::dolfinx_repod.AccuracyWarning")


def blast(points, mu, width=0.03):
    radius = np.linalg.norm(points - 0.1 * mu[1], axis=-1)
    return 2 + (1 + mu[1] / 2) * np.tanh((0.4 + 0.35 * mu[0] - radius) / width)


def wave(points, mu):
    return 2 + np.tanh((points[:, 0] + points[:, 1] ** 2 / 2 - 0.5 * mu[0] + 0.2 * mu[1]) / 0.04)


def layer(points, mu):
    """A shock that stands on a boundary layer, a three-hundredth of the radius thick."""
    height, angle = np.hypot(*points.T) - 1, np.abs(np.arctan2(*points.T[::-1]))
    return (1.1 - np.exp(-height / 3e-3)) * (
        2 + np.tanh((angle - 1 - 0.7 * mu[0] - mu[1] / 9) / 0.08)
    )


def measure(found, truth):
    axes = tuple(range(1, truth.ndim))
    return np.abs(found - truth).sum(axes) / np.abs(truth).sum(axes)


def predict_plainly(runs):
    return np.tensordot(RBFInterpolator(MU, np.eye(len(MU)), kernel="cubic")(TESTS), runs, 1)


FRONTS = {
    "triangles": (lambda: meshes.triangles(24), blast, False),
    "mixed cells": (lambda: meshes.mixed(30), blast, True),
    "tetrahedra": (lambda: meshes.cube(14, "tetrahedra"), lambda x, mu: blast(x, mu, 0.06), False),
    "surface": (lambda: meshes.dome(22), wave, False),
    "curve": (lambda: meshes.circle(150), wave, True),
    "layers": (lambda: meshes.ring(70, 22, first=1e-4), layer, False),
}


@cache
def fit_front(name):
    make, front, in_cells = FRONTS[name]
    mesh = make()
    sites = mesh.centres if in_cells else mesh.points
    runs, truth = (np.array([front(sites, mu) for mu in rows]) for rows in (MU, TESTS))
    derived = {"square": lambda u, x, y: u[0] ** 2 + x * y}
    return repod.fit(MU, u=runs, mesh=mesh, in_cells=in_cells, derived=derived), sites, runs, truth


@pytest.mark.parametrize("name", FRONTS)
def test_a_front_beats_plain_interpolation_and_does_not_ring(name):
    model, sites, runs, truth = fit_front(name)
    solution = model.solve(TESTS)
    found = solution["u"].on_mesh()
    assert measure(found, truth).mean() < measure(predict_plainly(runs), truth).mean() / 3
    assert (found.max(axis=1) < truth.max(axis=1) + 0.02 * np.ptp(truth)).all()
    assert (found.min(axis=1) > truth.min(axis=1) - 0.02 * np.ptp(truth)).all()
    assert np.abs(model.solve(MU)["u"].on_mesh() - runs).max() < 1e-3
    assert solution["u"](*sites[::7].T) == pytest.approx(found[:, ::7], abs=1e-6)
    front, one = FRONTS[name][1], solution.row(0)
    error = repod.error(one, lambda *x: front(np.transpose(x), TESTS[0]))
    assert error == pytest.approx(measure(found, truth)[0], rel=1e-3)


def test_a_model_is_saved_pickled_and_summarised(tmp_path):
    model, sites, *_ = fit_front("layers")
    model.save(tmp_path / "model.h5")
    again = repod.load(tmp_path / "model.h5"), pickle.loads(pickle.dumps(model))
    solution = model.solve(TESTS[0])
    for other in [*(z.solve(TESTS[0]) for z in again), pickle.loads(pickle.dumps(solution))]:
        assert other["square"](*sites.T) == pytest.approx(solution["square"].on_mesh(), abs=1e-6)
    assert "a flow along the walls" in str(again[0]) and "wall, far" in str(again[0])
    assert np.isnan(solution(0.5, 0.5, outside="nan")).all()
    with pytest.raises(repod.InputError, match="x=0.5, y=0.5 is outside"):
        solution(0.5, 0.5)


def test_pictures_show_the_field_and_the_wall():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    solution = fit_front("layers")[0].solve(TESTS[0])
    shown = solution.plot("u").axes[0].collections[0].get_array()
    assert shown.max() == pytest.approx(solution["u"].max())
    x, y = solution["u"].plot(side="wall").axes[0].lines[0].get_data()
    assert x == pytest.approx(solution.side("wall")[:, 0])
    assert y == pytest.approx(solution["u"].along("wall"))
    pyplot.close("all")


def test_a_field_that_stands_still_neither_moves_nor_costs_the_others_their_map():
    alone, sites, runs, truth = fit_front("curve")
    bed = np.broadcast_to(np.sin(30 * sites[:, 0]), runs.shape)
    model = repod.fit(MU, u=np.stack([runs, bed], -1), mesh=alone.mesh, in_cells=True)
    found = model.solve(TESTS).on_mesh()
    assert measure(found[..., 0], truth).mean() < measure(predict_plainly(runs), truth).mean() / 3
    assert np.abs(found[..., 1] - bed[0]).max() < 1e-3


def test_the_estimate_is_not_deceived_by_a_front_that_one_parameter_moves():
    mesh = repod.Mesh(np.linspace(0, 1, 201), np.c_[:200, 1:201])
    runs, truth = (
        1 + (mesh.centres.T < 0.2 + 0.6 * z[:, :1]) * (1 + z[:, 1:]) for z in (MU, TESTS)
    )
    model = repod.fit(MU, u=runs, mesh=mesh)
    solution = model.solve(TESTS)
    ratio = solution.error_estimate.mean() / measure(solution["u"].on_mesh(), truth).mean()
    assert 1 / 5 < ratio < 2
    assert model.solve(MU).error_estimate.max() < solution.error_estimate.mean() / 4


def test_smooth_runs_get_no_map():
    mesh = meshes.triangles(8)
    runs = [np.sin(3 * mesh.points[:, 0]) * mu[0] + mesh.points[:, 1] * mu[1] for mu in MU]
    assert repod.fit(MU, u=runs, mesh=mesh).solve(TESTS).map_coefficients.size == 0


def stretch(mesh, mu):
    return repod.Mesh(
        mesh.points * (1 + mu[0] * np.eye(mesh.points.shape[1])[0]), mesh.cells, mesh.sides
    )


BODIES = {
    "hole": (lambda: meshes.ring(24, 3), "wall", -1),
    "polygons": (lambda: meshes.mixed(6), "boundary", 1),
    "volume": (lambda: meshes.cube(2, "wedges"), "boundary", 1),
    "curve": (lambda: meshes.circle(24), "surface", -1),
}


@pytest.mark.parametrize("name", BODIES)
def test_a_linear_pressure_lifts_a_moving_body_as_archimedes_says(name):
    make, side, sign = BODIES[name]
    shapes = [stretch(make(), mu) for mu in FEW]
    runs = [5 + (1 + mu[1]) * mesh.points[:, 1] for mu, mesh in zip(FEW, shapes)]
    model, mu = repod.fit(FEW, u=runs, mesh=shapes), TESTS[0]
    solution, axes = model.solve(mu), shapes[0].points.shape[1]
    p, size = solution["u"], 1 if sign > 0 else 12 * np.sin(np.pi / 12)
    assert solution.mesh.points == pytest.approx(stretch(make(), mu).points)
    assert p.along(side) == pytest.approx(5 + (1 + mu[1]) * solution.side(side)[:, 1])
    assert p(*solution.side(side).T) == pytest.approx(p.along(side))
    lift = sign * size * (1 + mu[0]) * (1 + mu[1])
    assert p.force(side) == pytest.approx(lift * np.eye(axes)[1], abs=1e-5)
    assert p.force_jacobian(side)[1] == pytest.approx(lift / (1 + mu), rel=1e-4)
    about = np.full(axes, (sign > 0) / 2) * [1 + mu[0], 1, 1][:axes] - 2 * np.eye(axes)[0]
    assert np.ravel(p.moment(side, about=about))[-1] == pytest.approx(2 * lift, rel=1e-5)
    slopes = differences(lambda z: model.solve(z)["u"].moment(side), mu, 1e-4)
    assert p.moment_jacobian(side) == pytest.approx(slopes, rel=1e-4, abs=1e-6)
    if sign > 0:
        assert p.integral() == pytest.approx((1 + mu[0]) * (5.5 + mu[1] / 2))
        assert p.integral(x=(0.1, 0.35), y=0.5) == pytest.approx((5.5 + mu[1] / 2) / 4)


def test_a_closed_side_starts_at_its_corner_and_runs_anticlockwise():
    ring = meshes.ring(40, 2)
    z = -1.1 * ring.points @ [1, 1j] + 0.1
    mesh = repod.Mesh(np.c_[(z + 1 / z).real, (z + 1 / z).imag], ring.cells, ring.sides)
    solution = repod.fit(FEW, u=np.outer(FEW[:, 0], mesh.points[:, 0]), mesh=mesh).solve([1, 0])
    wall, far = solution.side("wall"), solution.side("far", [0, 0.25, 1])
    assert wall[0] == pytest.approx([-2, 0]) and wall[10, 1] < 0 and len(wall) == 40
    assert far[0] == pytest.approx(far[2]) and far[0, 0] > 3 and far[1, 1] > 2
    halves = [solution["u"].force("wall", s) for s in ((0, 0.37), (0.37, 1))]
    assert sum(halves) == pytest.approx(solution["u"].force("wall"))


@pytest.mark.parametrize("moving", [False, True])
def test_each_run_may_have_a_mesh_of_its_own(moving):
    def bend(points, mu):
        return points * np.c_[1 + 0 * points[:, 0], 1 + moving * mu[1] * points[:, 0] / 3]

    squares = [meshes.triangles(20 + k % 4, seed=k) for k in range(len(MU))]
    shapes = [repod.Mesh(bend(z.points, mu), z.cells) for z, mu in zip(squares, MU)]
    runs = [blast(mesh.points, mu, 0.05) for mesh, mu in zip(shapes, MU)]
    solution = repod.fit(MU, u=runs, mesh=shapes).solve(mu := TESTS[0])
    assert solution.mesh.sizes.sum() == pytest.approx(1 + moving * mu[1] / 6, rel=1e-4)
    points = bend(np.random.default_rng(0).random((300, 2)), mu)
    assert np.abs(solution["u"](*points.T) - blast(points, mu, 0.05)).mean() < 0.03


def test_another_mesh_of_a_round_wall_is_inside_and_what_it_loses_is_estimated(tmp_path):
    shapes = [meshes.ring(30 + 3 * k, 4 + k % 2) for k in range(len(FEW))]
    runs = [2 + (1 + mu[0]) * np.sin(2 * z.points[:, 0]) for z, mu in zip(shapes, FEW)]
    repod.fit(FEW, u=runs, mesh=shapes).save(tmp_path / "model.h5")
    solution = repod.load(tmp_path / "model.h5").solve(FEW)
    found = [solution.row(k)["u"](*z.points.T) for k, z in enumerate(shapes)]
    error = np.mean([measure(z[None], run[None]) for z, run in zip(found, runs)])
    assert error / 2 < solution.error_estimate.mean() < 2 * error
    assert np.isnan(solution([0.9, 3.1], 0, outside="nan")).all()


def test_a_run_with_other_sides_is_told_which_are_its_own():
    usual, odd = meshes.ring(12, 2), meshes.ring(14, 2)
    odd = repod.Mesh(odd.points, odd.cells, {name.upper(): z for name, z in odd.sides.items()})
    each = [usual, usual, usual, odd]
    u = [mesh.points[:, 0] for mesh in each]
    with pytest.raises(repod.InputError, match=r"run 3 has the sides .*WALL.*others have .*wall"):
        repod.fit([0.0, 1.0, 2.0, 3.0], u=u, mesh=each)


def test_the_edges_of_a_volume_meet_those_of_a_mesh_of_its_own():
    cubes = [meshes.cube(3 + k % 3, "wedges") for k in range(len(FEW))]
    shears = [np.where([0, 0, 1], 1 + mu[0] * z.points[:, :1] / 3, 1) for z, mu in zip(cubes, FEW)]
    shapes = [repod.Mesh(z.points * shear, z.cells) for z, shear in zip(cubes, shears)]
    solution = repod.fit(FEW, u=[z.points[:, 0] for z in shapes], mesh=shapes).solve(FEW[1])
    assert solution.mesh.sizes.sum() == pytest.approx(1 + FEW[1, 0] / 6, rel=2e-3)


def flood(centres, t, mu):
    """A front that runs over a rough bed, and leaves a depth that depends on the place."""
    arrival = (0.1 + centres[:, :1]) / (1.2 + mu[0])
    depth = (1 + mu[1] + np.sin(40 * centres[:, 1:]) / 2) * np.tanh((t - arrival).clip(0) / 0.03)
    return np.stack([depth, 2 * depth], axis=-1)


def test_a_flood_gets_clocks_and_may_be_nan_while_dry():
    mesh, t, reads = meshes.triangles(8), np.linspace(0, 1, 41), []

    class Runs:
        def __len__(self):
            return len(MU)

        def __getitem__(self, row):
            reads.append(row)
            run = flood(mesh.centres, t, MU[row])
            return np.where(run > 0, run, np.nan)

    options = {"u": Runs(), "mesh": mesh, "t": t, "fields": ["h", "q"]}
    with pytest.raises(repod.InputError, match=r"u\[0, 0, 0, 0\] is missing.*positive"):
        repod.fit(MU, **options)
    model = repod.fit(MU, **options, positive="h", derived={"v": lambda u: u.q / u["h"]})
    runs, truth = (np.array([flood(mesh.centres, t, mu) for mu in rows]) for rows in (MU, TESTS))
    solution = model.solve(TESTS)
    h, found = solution["h"], solution.on_mesh()
    assert "a clock at each place" in str(model) and found.min() == 0 and len(reads) < 100
    assert measure(found, truth).mean() < measure(predict_plainly(runs), truth).mean() / 3
    arrivals = (0.1 + mesh.centres[:, 0]) / (1.2 + TESTS[:, :1])
    assert np.abs(h.arrival(*mesh.centres.T, 0.1) - arrivals).max() < 0.03
    assert h.max(*mesh.centres.T) == pytest.approx(found[..., 0].max(axis=2), abs=1e-6)
    assert h.integral(t=0.5) == pytest.approx(h.on_mesh(t=0.5) @ mesh.sizes)
    assert h.force("boundary", t=[0.0, 1.0]).shape == (6, 2, 2)
    assert solution["v"].on_mesh(t=1.0) == pytest.approx(2, rel=0.02)


def test_a_front_that_some_runs_never_bring_does_not_ring():
    mesh, t = meshes.triangles(14), np.linspace(0, 1, 15)
    radii = (np.linalg.norm(mesh.points - [0.15 * mu[1], 0], axis=1)[:, None] for mu in MU)
    runs = [np.tanh((r - 0.2 - 0.4 * (1 + mu[0]) * t) / 0.05) for r, mu in zip(radii, MU)]
    assert np.abs(repod.fit(MU, u=runs, mesh=mesh, t=t).solve(TESTS).on_mesh()).max() < 1.02


def test_derived_quantities_on_a_grid_need_no_ufl():
    x = np.linspace(0, 1, 20)
    derived = {"q": lambda u, x, mu: np.where(x > 0.5, np.hypot(u[0], mu.b), -(u[0] ** 2))}
    derived["default"] = lambda u, gamma=1.4: gamma * u[0]
    derived["bound"] = partial(lambda u, x, gamma: gamma * x, gamma=3)
    model = repod.fit(FEW, x, u=FEW[:, :1] + x, parameters=["a", "b"], derived=derived)
    assert model.solve([0.5, 0.5])["q"]([0.25, 0.7]) == pytest.approx([-0.5625, 1.3], rel=1e-3)
    values = [model.solve([0.5, 0.5])[name](0.25) for name in ("default", "bound")]
    assert values == pytest.approx([1.4 * 0.75, 3 * 0.25], rel=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"u": np.ones((5, 11))}, r"\(11,\), but its mesh has 9 points and 8 cells"),
        ({"u": np.ones((5, 9, 4, 2))}, "is t missing"),
        ({"t": [0, 1, 2]}, "3 times"),
        ({"u": np.ones((4, 9))}, "u has 4 runs"),
        ({"mesh": [meshes.triangles(2)] * 2}, "2 meshes, and mu has 5"),
        ({"x": [0, 1]}, "leave out x"),
        ({"derived": {"p": lambda u: max(u[0], 0)}}, "use np.where"),
        ({"derived": {"p": lambda u, y: u[0] * y}}, r"\(u, x, y, mu\): its argument y is in"),
        ({"comm": 2}, "comm must be a communicator"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(repod.InputError, match=message):
        repod.fit(FEW, **{"u": np.ones((5, 9)), "mesh": meshes.triangles(2)} | change)


@pytest.mark.collective
def test_ranks_share_the_runs_and_agree():
    comm = pytest.importorskip("mpi4py.MPI").COMM_WORLD
    alone, _, runs, _ = fit_front("curve")
    shared = repod.fit(MU, u=runs, mesh=alone.mesh, in_cells=True, comm=comm)
    assert shared.solve(TESTS).on_mesh() == pytest.approx(alone.solve(TESTS).on_mesh(), abs=1e-5)


def test_a_design_reaches_its_ends_and_suggestions_fill_its_gaps():
    assert sorted(map(tuple, MU)) == [(a / 2, b / 2) for a in range(3) for b in range(3)]
    assert repod.design({"nu": repod.Log(1e-4, 1)}, 5).ravel() == pytest.approx(
        0.1 ** np.r_[4:-1:-1]
    )
    many = repod.design(dict.fromkeys("abcde", (2, 3)), 12)
    assert many.min(axis=0) == pytest.approx(2) and many.max(axis=0) == pytest.approx(3)
    both = np.vstack([MU, fit_front("curve")[0].suggest(7)])
    gaps = np.linalg.norm(both[:, None] - both, axis=-1) + np.eye(16)
    assert gaps.min() > 0.15 and both.min() >= 0 and both.max() <= 1


def test_the_estimate_counts_where_a_mesh_that_follows_the_front_is_put():
    """Every run has the same values, so all the error lies in the points."""
    mesh = meshes.triangles(16)
    x, y = mesh.points.T

    def bend(mu):
        return mesh.move(np.column_stack([x + 0.6 * np.sin(11 * mu**2) * x * (1 - x), y]))

    values, samples = 2 + np.tanh((x - 0.5) / 0.1), np.linspace(0, 1, 6)
    model = repod.fit(samples, u=[values] * 6, mesh=[*map(bend, samples)])
    pairs = []
    for mu in (samples[1:] + samples[:-1]) / 2:
        solution = model.solve([mu])
        found = solution["u"](*bend(mu).points.T)
        pairs.append([solution.error_estimate, np.abs(found - values).sum() / values.sum()])
    estimate, error = np.mean(pairs, axis=0)
    assert error > 1e-3 and estimate > error / 2
