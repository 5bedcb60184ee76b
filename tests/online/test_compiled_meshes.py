"""The kernel for meshes against NumPy, on made-up spaces in which every branch is taken."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.domain.meshes.domain import MeshDomain
from dolfinx_repod.domain.meshes.sites import Sites
from dolfinx_repod.maps.meshes.clocks import Clocks
from dolfinx_repod.maps.meshes.flows import Flows
from dolfinx_repod.maps.meshes.geometry import find_heights, unfold
from dolfinx_repod.maps.meshes.maps import MeshMaps
from dolfinx_repod.spaces.bounds import Bounds
from dolfinx_repod.spaces.meshes.space import MeshSpace, list_windows
from tests.domain import meshes
from tests.results.test_hazards import CORNER, fit_flood

pytest.importorskip("numba")
pytestmark = pytest.mark.filterwarnings("ignore::dolfinx_repod.AccuracyWarning")

MESHES = {
    "triangles": lambda: meshes.triangles(12),
    "polygons": lambda: meshes.mixed(6),
    "layers": lambda: meshes.ring(24, 8, first=1e-3),
    "tetrahedra": lambda: meshes.cube(3, "tetrahedra"),
    "surface": lambda: meshes.dome(6),
    "curve": lambda: meshes.circle(30),
}


def make_space(mesh, in_cells, frames, fields, flows, clocks, rng):
    """Its velocities cross the walls, its clocks reach their limits, and its bounds clip."""
    sites, t = Sites(mesh, in_cells), np.cumsum(0.2 + rng.random(frames))
    domain = MeshDomain.of(sites, t if frames > 1 else None)
    geometry = unfold(mesh.simplices, find_heights(mesh.simplices))
    axes = geometry.points.shape[1]
    velocities = np.sin(geometry.points @ rng.normal(size=(flows, axes, axes))) / 10
    delays = Clocks(-3 * rng.random(len(sites)), rng.normal(size=(clocks, len(sites))))
    maps, groups = MeshMaps(Flows(geometry, velocities), delays), np.arange(len(sites)) // 3
    modes, remainders = rng.normal(size=(2, len(sites), frames, fields, 3)).astype(np.float32)
    count = (groups[-1] + 1) * len(list_windows(domain.times)) * fields
    ends = (rng.normal(size=(count, 2, 4)) + [[0, 0, 0, -2], [0, 0, 0, 2]]).astype(np.float32)
    bounds = Bounds(count, np.arange(count), ends)
    return MeshSpace(domain, maps, modes if len(maps) else None, remainders, bounds, groups)


@pytest.mark.parametrize("name", MESHES)
@pytest.mark.parametrize("in_cells", [False, True])
@pytest.mark.parametrize("sizes", [(1, 4, 9, 0), (12, 3, 0, 2), (4, 9, 2, 1), (2, 1, 0, 0)])
def test_the_kernel_reads_sites_as_numpy_does(name, in_cells, sizes):
    from dolfinx_repod.compiled.meshes.batch import MeshKernels

    rng = np.random.default_rng(0)
    space = make_space(MESHES[name](), in_cells, *sizes, rng)
    alpha, a = (rng.normal(size=(2, count)) for count in space.mode_counts)
    sites, frames = np.arange(len(space.remainders)), np.arange(sizes[0])
    for own in (space, replace(space, bounds=None)):
        kernels = MeshKernels(None, own, 1)
        for part in ((sites, frames), (sites[:-40:-17], frames[-2:]), (sites[:1], frames[::3])):
            found, expected = (z.read_sites(alpha, a, *part) for z in (kernels, own))
            np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize(("in_cells", "moves"), [(False, False), (True, True)])
def test_a_compiled_model_gives_the_same_answers(in_cells, moves):
    ring, mu = meshes.ring(40, 3), np.linspace(0, 1, 4)
    shapes = [repod.Mesh(ring.points * (1 + moves * z / 9), ring.cells, ring.sides) for z in mu]
    x, y = (ring.centres if in_cells else ring.points).T
    runs = [2 + np.tanh((np.arctan2(abs(y), x) - 1 - z) / 0.1) + y for z in mu]
    options = {"in_cells": in_cells, "derived": {"p": lambda u, x: u[0] ** 2 + x}}
    model = repod.fit(mu, u=runs, mesh=shapes, **options)
    compiled = pickle.loads(pickle.dumps(model.compile(threads=2)))
    x = np.array([[0.0, 1.5, 2.0]]).T

    def ask(solution):
        p, moved = solution["p"], x.copy()
        answers = [p.along("wall"), p.force("wall"), p.moment("wall", about=(1, 0)), p.along("far")]
        answers += [solution.on_mesh(), p(moved, 0.2, outside="nan"), solution(1.5, 1), p.max()]
        moved += 0.25  # the same array, with other points
        return [*answers, p(moved, 0.2, outside="nan"), p.force_jacobian("wall")]

    for rows in ([0.3], [[0.3], [0.8]], [[0.3], [np.nan]]):
        solutions = [z.solve(rows, on_failure="mark") for z in (model, compiled)]
        for expected, *found in zip(
            *map(ask, [*solutions, pickle.loads(pickle.dumps(solutions[1]))])
        ):
            np.testing.assert_allclose(found, [expected] * 2, atol=1e-6)
    with pytest.raises(repod.InputError, match="x=0, y=0.2 is outside"):
        compiled.solve([0.3])(x, 0.2)


def test_a_compiled_flood_is_read_between_its_frames():
    plain, compiled = (z.solve([1.5]) for z in (fit_flood(), fit_flood().compile()))
    point = CORNER[0] + np.array([[10.0], [80]]), CORNER[1] + 20
    t = np.array([0, 33.0, 100])
    assert compiled(*point, t) == pytest.approx(plain(*point, t), abs=1e-9)
    assert compiled["h"].max(*point) == pytest.approx(plain["h"].max(*point))
    with pytest.raises(repod.InputError, match="t=101 is outside"):
        compiled(*point, t + 1)
