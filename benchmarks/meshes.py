"""Fits on meshes with default options, beside POD with a cubic RBF that keeps every mode.

An airfoil's .npz has `points`, `triangles`, the wall's nodes `airfoil` in order, and `mu_train`,
`u_train`, `mu_test` and `u_test` of the Euler equations. Its parameters are the Mach number, the
angle in degrees, and perhaps the heights of six bumps. A flood's has `points`, `triangles`, `t`,
`mu` and `u` (runs, cells, times, [h, q_x, q_y]), of which the first nine runs are fitted.
All times are CPU seconds. mpirun shares the fits of `--cells`.
"""

import argparse
import itertools
import resource
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measuring import table
from scipy.interpolate import RBFInterpolator
from scipy.spatial import ConvexHull

import dolfinx_repod as repod

RANGES = {"radius": (0, 1), "strength": (0, 1)}
TESTS = np.random.default_rng(6).random((20, 2))


class Case(NamedTuple):
    """Runs `u` at `mu`, the `options` of their fit, and a `score` of answers at the `tests`."""

    mu: np.ndarray
    u: np.ndarray
    options: dict[str, object]
    tests: np.ndarray
    truth: np.ndarray
    score: Callable[[np.ndarray], dict[str, float]]


def measure_errors(found: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Relative L1 (n,) of the worst field, which is what a model estimates."""
    axes = tuple(range(1, truth.ndim - 1))
    return (np.abs(found - truth).sum(axes) / np.abs(truth).sum(axes)).max(axis=1)


def add_bumps(points: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Those of Hicks and Henne (1978), three above the chord and three below, if there are any."""
    if not len(heights):
        return points
    x, y = points[:, :1].clip(0, 1), points[:, 1]
    shapes = np.sin(np.pi * x ** (-1 / np.log2([0.25, 0.5, 0.75]))) ** 3
    rises = np.where(y > 0, shapes @ heights[:3], -shapes @ heights[3:])
    return points + np.outer(rises * np.exp(-4 * y**2), [0, 1])


def read_airfoil(path: Path) -> Case:
    data = dict(np.load(path))
    mu, tests, truth, wall = (data[key] for key in ("mu_train", "mu_test", "u_test", "airfoil"))
    mach, angle = tests[:, :1], np.radians(tests[:, 1])
    near = np.hypot(*data["points"].T) < 15

    def find_cp(u: np.ndarray) -> np.ndarray:
        pressure = 0.4 * (u[..., 3] - (u[..., 1:3] ** 2).sum(axis=-1) / (2 * u[..., 0]))
        return (pressure - 1) / (0.7 * mach**2)

    def score(found: np.ndarray) -> dict[str, float]:
        right, misses = find_cp(truth), find_cp(found) - find_cp(truth)
        z = np.array([add_bumps(data["points"], row[2:])[wall] @ [1, 1j] for row in tests])
        forces = 0.5j * (misses[:, wall] * (np.roll(z, -1, 1) - np.roll(z, 1, 1))).sum(axis=1)
        forces *= np.exp(-1j * angle)
        errors = [
            abs(misses[:, k]).sum(axis=1) / abs(right[:, k]).sum(axis=1) for k in (wall, near)
        ]
        means = np.abs([*errors, forces.imag, forces.real]).mean(axis=1)
        return dict(zip(("wall", "field", "lift", "drag"), means))

    shapes = (add_bumps(data["points"], row[2:]) for row in (mu if mu.shape[1] > 2 else mu[:1]))
    meshes = [repod.Mesh(points, data["triangles"], {"airfoil": wall}) for points in shapes]
    options = {"mesh": meshes if meshes[1:] else meshes[0]}
    return Case(mu, data["u_train"], options, tests, truth, score)


def read_flood(path: Path) -> Case:
    data = dict(np.load(path))
    mesh, t, mu, u = repod.Mesh(data["points"], data["triangles"]), data["t"], data["mu"], data["u"]
    land = (u[:, :, 0, 0] == 0).all(axis=0) & (u[..., 0].max(axis=(0, 2)) > 0.01)
    right, areas = u[9:, land][..., 0], mesh.sizes[land]

    def find_arrivals(h: np.ndarray) -> np.ndarray:
        after = (h > 0.3).argmax(axis=2, keepdims=True).clip(1)
        low, high = (np.take_along_axis(h, k, 2) for k in (after - 1, after))
        return (t[after] - (t[after] - t[after - 1]) * (high - 0.3) / (high - low + 1e-9))[..., 0]

    def score(found: np.ndarray) -> dict[str, float]:
        h = found[:, land][..., 0].clip(0)
        pairs = np.abs(h - right), right, np.minimum(h, right) > 0.3, np.maximum(h, right) > 0.3
        miss, whole, both, either = (z.sum(axis=2) @ areas for z in pairs)
        deep = np.minimum(h.max(axis=2), right.max(axis=2)) > 0.5
        return {
            "depth": (miss / whole).mean(),
            "1 - CSI": 1 - (both / either).mean(),
            "arrival (s)": np.abs(find_arrivals(h) - find_arrivals(right))[deep].mean(),
            "peak (m)": np.sqrt(((h.max(axis=2) - right.max(axis=2))[deep] ** 2).mean()),
        }

    options = {"mesh": mesh, "t": t, "fields": ["h", "qx", "qy"]}
    return Case(mu[:9], u[:9], options, mu[9:], u[9:], score)


def blast(points: np.ndarray, mu: np.ndarray, width: float) -> np.ndarray:
    """A round front (points, 1), whose radius, centre and strength vary."""
    radius = np.linalg.norm(points - 0.1 * mu[1], axis=1, keepdims=True)
    return 2 + (1 + mu[1] / 2) * np.tanh((0.4 + 0.35 * mu[0] - radius) / width)


def fill_box(count: int, axes: int) -> repod.Mesh:
    """Triangles or tetrahedra in the unit box, with `count` along an axis, and shaken."""
    index = np.indices((count + 1,) * axes).reshape(axes, -1).T
    shakes = np.random.default_rng(0).uniform(-0.15, 0.15, index.shape) * (index % count > 0)
    first, strides = np.flatnonzero((index < count).all(axis=1)), (count + 1) ** np.arange(axes)
    paths = [np.cumsum([0, *order]) for order in itertools.permutations(strides)]
    return repod.Mesh(
        (index + shakes) / count, (first[:, None, None] + paths).reshape(-1, axes + 1)
    )


def cover_ellipsoid(count: int) -> repod.Mesh:
    heights, turns = np.linspace(-1, 1, count + 2)[1:-1], np.pi * (5**0.5 - 1) * np.arange(count)
    points = np.c_[np.sqrt(1 - heights**2)[:, None] * np.c_[np.cos(turns), np.sin(turns)], heights]
    return repod.Mesh(points * [0.6, 0.5, 0.4] + [0.5, 0.3, 0.2], ConvexHull(points).simplices)


def make_front(mesh: repod.Mesh, width: float) -> Case:
    mu = repod.design(RANGES, 9)
    u, truth = (np.array([blast(mesh.points, z, width) for z in rows]) for rows in (mu, TESTS))

    def score(found: np.ndarray) -> dict[str, float]:
        return {"error": measure_errors(found, truth).mean()}

    return Case(mu, u, {"mesh": mesh}, TESTS, truth, score)


def interpolate_plainly(mu: np.ndarray, tests: np.ndarray) -> np.ndarray:
    """The runs' weights (tests, runs)."""
    low, span, degree = mu.min(axis=0), np.ptp(mu, axis=0), 2 if mu.shape[1] == 2 else 1
    fit = RBFInterpolator((mu - low) / span, np.eye(len(mu)), kernel="cubic", degree=degree)
    return fit((tests - low) / span)


def compare(name: str, case: Case) -> Iterator[list[str]]:
    start, ends = time.process_time(), np.r_[case.mu, case.tests]
    model = repod.fit(case.mu, u=case.u, bounds=np.c_[ends.min(0), ends.max(0)], **case.options)
    cost, solution = time.process_time() - start, model.solve(case.tests)
    found = solution.on_mesh()
    plain = case.score(np.tensordot(interpolate_plainly(case.mu, case.tests), case.u, 1))
    for figure, value in case.score(found).items():
        yield [name, figure, f"{value:.3g}", f"{plain[figure]:.3g}"]
    ratios = solution.error_estimate / measure_errors(found, case.truth)
    good = (np.abs(np.log2(ratios)) < 1).sum()
    spread = f"{ratios.min():.2g} to {ratios.max():.2g}"
    yield [name, "estimate / error", f"{spread}; within 2 at {good} of {len(ratios)}", ""]
    with tempfile.TemporaryDirectory() as folder:
        model.save(path := Path(folder) / "model.h5")
        yield [name, "fit and file", f"{cost:.0f} s, {path.stat().st_size / 1e6:.1f} MB", ""]


class Blasts(Sequence[np.ndarray]):
    """Runs with four fields in a `mesh`'s cells, which are made when they are asked for."""

    def __init__(self, mesh: repod.Mesh, mu: np.ndarray) -> None:
        self._mesh, self._mu = mesh, mu
        self._width = len(mesh.cells) ** (-1 / mesh.dimension) * 2

    def __len__(self) -> int:
        return len(self._mu)

    def __getitem__(self, row: int) -> np.ndarray:
        centres = self._mesh.centres
        density = blast(centres, self._mu[row], self._width)
        return np.hstack([density, density * (1 + centres[:, :2]), density**1.4]).astype("f4")


def scale_up(cells: int, axes: int) -> list[str]:
    from mpi4py.MPI import COMM_WORLD as comm

    start, mu = time.process_time(), repod.design(RANGES, 30)
    mesh = fill_box(round((cells / (axes * (axes - 1))) ** (1 / axes)), axes)
    model = repod.fit(mu, u=(runs := Blasts(mesh, mu)), mesh=mesh, comm=comm)
    costs = comm.allgather(time.process_time() - start)
    memory = max(comm.allgather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)) / 2**20
    truth, weights = np.array([*Blasts(mesh, TESTS[:3])]), interpolate_plainly(mu, TESTS[:3])
    plain = sum(np.multiply.outer(weight, run) for weight, run in zip(weights.T, runs))
    errors = (measure_errors(z, truth).mean() for z in (model.solve(TESTS[:3]).on_mesh(), plain))
    figure = f"error; {' + '.join(f'{z:.0f}' for z in costs)} s, {memory:.2f} GB on a rank"
    row = [f"{len(mesh.cells):,} cells", figure, *(f"{z:.3g}" for z in errors)]
    return row if comm.rank == 0 else []


FRONTS = {
    "tetrahedra": lambda: make_front(fill_box(30, 3), 0.025),
    "surface": lambda: make_front(cover_ellipsoid(8000), 0.015),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--airfoil", type=Path, nargs="+", default=[], metavar="NPZ")
    parser.add_argument("--flood", type=Path, nargs="+", default=[], metavar="NPZ")
    parser.add_argument("--fronts", nargs="+", default=[], choices=FRONTS)
    parser.add_argument("--cells", type=int, nargs="+", default=[], help="of thirty streamed runs")
    parser.add_argument("--axes", type=int, default=2, choices=(2, 3), help="of those runs")
    options, rows = parser.parse_args(), []
    kinds = (options.airfoil, read_airfoil, ""), (options.flood, read_flood, "flood")
    for paths, read, name in kinds:
        rows += [row for path in paths for row in compare(name or path.stem, read(path))]
    rows += [row for name in options.fronts for row in compare(name, FRONTS[name]())]
    rows += filter(None, [scale_up(cells, options.axes) for cells in options.cells])
    if rows:
        print(table([["case", "figure", "registered", "POD with RBF"], *rows]))


if __name__ == "__main__":
    main()
