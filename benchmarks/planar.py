"""A model in (x, y, t): its error, its speed at equal error, and how a fit scales with its runs.

The law is the radial dam break. Its truth is solved in the radius alone, by another scheme. A
solver runs on the grid that about gives the model's error, and its time is corrected for the rest.
PyClaw is left out if it is not installed. All times are CPU seconds.
"""

import argparse
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import ufl
from measuring import describe_cost, duration, mean_error, ratio, seconds, table, train_once, unseen

import dolfinx_repod as repod
from dolfinx_repod.equations import ShallowWater

WATER = ShallowWater(2, gravity=1.0)
LAW = repod.Law(
    fields=WATER.fields,
    x=(-2.5, 2.5),
    y=(-2.5, 2.5),
    t=(0.0, 1.0),
    parameters={"radius": (0.3, 0.7), "depth": (1.5, 2.5)},
    flux=WATER.flux,
    initial=lambda x, y, mu: [ufl.conditional(x**2 + y**2 < mu.radius**2, mu.depth, 1), 0, 0],
    **dict.fromkeys(("left", "right", "bottom", "top"), "open"),
)
TIMES = (np.arange(16) + 0.5) / 16
X, Y = np.random.default_rng(0).uniform(-2.5, 2.5, (2, 4000))
FIRST_CELLS = 96


def centres(cells: int) -> np.ndarray:
    return 5 * (np.arange(cells) + 0.5) / cells - 2.5


def solve_radially(mu: np.ndarray, cells: int = 12_000) -> np.ndarray:
    """The fields (times · points, 3), by Rusanov's scheme on rings."""
    faces = np.linspace(0, 2.6, cells + 1)
    radii, width = (faces[1:] + faces[:-1]) / 2, faces[1]
    u, now, frames = np.array([np.where(radii < mu[0], mu[1], 1.0), 0 * radii]), 0.0, []
    for end in TIMES:
        while now < end:
            h, q = both = np.hstack([u[:, :1] * [[1], [-1]], u, u[:, -1:]])
            flux, speed = np.array([q, q**2 / h + h**2 / 2]), np.abs(q / h) + np.sqrt(h)
            damping = np.maximum(speed[1:], speed[:-1]) * np.diff(both)
            change = np.diff(faces * (flux[:, 1:] + flux[:, :-1] - damping) / 2) / width
            change[1] -= u[0] ** 2 / 2
            step = min(0.8 * width / speed.max(), end - now)
            u, now = u - step * change / radii, now + step
        distance = np.hypot(X, Y)
        h, q = (np.interp(distance, radii, field) for field in u)
        frames.append(np.column_stack([h, q * X / distance, q * Y / distance]))
    return np.concatenate(frames)


def solve_pyclaw(mu: np.ndarray, cells: int) -> np.ndarray:
    """As `solve_radially`, by Roe's solver with the MC limiter, from the cells' mean depths."""
    from clawpack import pyclaw, riemann
    from scipy.ndimage import map_coordinates

    solver = pyclaw.ClawSolver2D(riemann.shallow_roe_with_efix_2D)
    solver.limiters, solver.all_bcs = pyclaw.limiters.tvd.MC, pyclaw.BC.extrap
    domain = pyclaw.Domain([-2.5, -2.5], [2.5, 2.5], [cells] * 2)
    state, fine = pyclaw.State(domain, 3), centres(4 * cells)
    state.problem_data["grav"] = 1.0
    inside = (np.hypot(fine[:, None], fine) < mu[0]).reshape(cells, 4, cells, 4)
    state.q[0], state.q[1:] = 1 + (mu[1] - 1) * inside.mean(axis=(1, 3)), 0
    solution, frames = pyclaw.Solution(state, domain), []
    places = (np.array([X, Y]) + 2.5) / 5 * cells - 0.5
    for end in TIMES:
        solver.evolve_to_time(solution, end)
        frames.append([map_coordinates(q, places, order=1, mode="nearest") for q in solution.q])
    return np.hstack(frames).T


def time_at_error(solver: Callable, mu: np.ndarray, truth: np.ndarray, goal: float) -> float:
    """The seconds of a run whose error is the `goal`, scaled from one on a grid close to that."""
    cells = FIRST_CELLS
    for _ in range(2):
        start = time.process_time()
        factor = mean_error(np.array([solver(row, cells) for row in mu]), truth) / goal
        cells, each = round(cells * factor), (time.process_time() - start) / len(mu)
    return each * factor**3


def compare_speeds(model: repod.Model) -> str:
    mu, batch = unseen(model, 3), unseen(model, 2000)
    truth = np.array([solve_radially(row) for row in mu])
    ours = model.solve(mu)(X, Y, TIMES[:, None]).reshape(truth.shape)
    error, marcher = mean_error(ours, truth), repod.Marcher(LAW)

    def march(row: np.ndarray, cells: int) -> np.ndarray:
        return marcher.run(row, X, Y, TIMES[:, None], cells=cells).reshape(-1, 3)

    solvers = {"the marcher": march, **({"PyClaw": solve_pyclaw} if find_spec("clawpack") else {})}
    runs = {name: time_at_error(solver, mu, truth, error) for name, solver in solvers.items()}
    line, fast = centres(200), model.compile()
    queries = {
        "one query, ten points": (lambda m: m.solve(mu[0])(X[:10], Y[:10], TIMES[6:]), 1),
        "ten points in a batch": (lambda m: m.solve(batch)(X[:10], Y[:10], TIMES[6:]), len(batch)),
        "one 200 x 200 frame": (lambda m: m.solve(mu[0])(line[:, None], line, 0.6), 1),
        "peaks at 100 stations": (lambda m: m.solve(mu[0])["h"].max(X[:100], Y[:100]), 1),
    }
    solved = (f"{n}: {duration(s)}" for n, s in runs.items())
    rows = [[f"at an error of {error:.1e}", "compiled; NumPy", *solved]]
    for name, (query, count) in queries.items():
        costs = [seconds(partial(query, own)) / count for own in (fast, model)]
        gains = ("; ".join(f"{ratio(run / cost)} x" for cost in costs) for run in runs.values())
        rows.append([name, "; ".join(map(duration, costs)), *gains])
    return table(rows)


def write_rings(folder: Path, radii: np.ndarray, cells: int) -> list[np.ndarray]:
    """Runs in closed form, which stay on the disk until they are read."""
    distance, runs = np.hypot(centres(cells)[:, None, None], centres(cells)[:, None]), []
    for index, radius in enumerate(radii):
        ring = (distance - radius - (0.8 + radius) * TIMES) * cells / 5
        np.save(folder / f"{index}.npy", (1.5 - np.tanh(ring) / 2).astype("f4"))
        runs.append(np.load(folder / f"{index}.npy", mmap_mode="r"))
    return runs


def measure_scaling(cells: int = 64) -> str:
    rows = [["runs", "time of the fit", "its peak of memory"]]
    for count in (9, 90):
        with tempfile.TemporaryDirectory() as folder:
            radii, line = np.linspace(0.3, 0.7, count), centres(cells)
            runs = write_rings(Path(folder), radii, cells)
            tracemalloc.start()
            cost = seconds(partial(repod.fit, radii, line, TIMES, runs, y=line))
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        rows.append([str(count), duration(cost), f"{peak / 1e6:.0f} MB"])
    return table(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument(
        "--model", type=Path, default=Path("radial_dam_break.h5"), help="is trained if missing"
    )
    parser.add_argument("--tolerance", type=float, default=4e-2, help="default: %(default)s")
    chosen = parser.parse_args()
    model, used = train_once(
        chosen.model, partial(repod.train, LAW, chosen.tolerance, max_minutes=None)
    )
    size, error = chosen.model.stat().st_size, model.info["validation"]["error"]["mean"]
    cost = [
        describe_cost(used),
        str(model.info["cost"]["solved"]),
        f"{error:.1e}",
        f"{size / 1e6:.0f} MB",
    ]
    print(table([["training", "runs", "validated error", "file"], cost]))
    print(compare_speeds(model), measure_scaling(), sep="\n")


if __name__ == "__main__":
    main()
