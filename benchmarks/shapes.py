"""Measure models of `ramp`, `bump` and `cylinder` against exact figures and SU2, and time them.

peers/su2.py says how to get SU2. Times are CPU seconds on one core.
"""

import argparse
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from measuring import (
    describe_cost,
    duration,
    grid,
    law_of,
    ratio,
    seconds,
    table,
    train_once,
    unseen,
)
from peers import su2
from peers import su2_references as references

import dolfinx_repod as repod
from dolfinx_repod.cases import exact

RUNS = {
    "ramp_fields": ("ramp", 1e-2),
    "ramp": ("ramp", {"pressure": 1e-3}),
    "bump": ("bump", {"pressure": 1e-3}),
    "cylinder": ("cylinder", {"pressure": 5e-3}),
}
"""Each model's case and tolerance."""
WALLS = {"ramp": "bottom", "bump": "bottom", "cylinder": "right"}
SHARES = (np.arange(references.WALL_POINTS) + 0.5) / references.WALL_POINTS
BUMP_WIDTH = 2 * np.sqrt(np.log(2) / 25)
"""At half of its height."""
MARCHED_CELLS, MARCHED_SECONDS = (16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512), 20

Figure = tuple[str, list[float]]
"""A name, and its value at each parameter."""
Rung = tuple[float, float]
"""A peer's seconds, and its error in wall pressure."""


def train(run: str) -> repod.Model:
    case, tolerance = RUNS[run]
    return repod.train(law_of(case), tolerance, max_minutes=None)


def compare_pressure(solution: repod.Solution, points: np.ndarray, truth: np.ndarray) -> float:
    """The relative L¹ error on a structured grid (m, n, 2), where that lies in the domain."""
    (xa, ya), (xb, yb) = (np.moveaxis(np.gradient(points, axis=k), -1, 0) for k in (0, 1))
    ours = solution["pressure"](points[..., 0], points[..., 1], outside="nan")
    inside, area = np.isfinite(ours), np.abs(xa * yb - xb * ya)
    return references.measure_error((area * ours)[inside], (area * truth)[inside])


def measure_ramp(model: repod.Model, folder: Path) -> Iterator[Figure]:
    fields, pressures, forces = [], [], []
    for mu in unseen(model, 20):
        solution, nodes = model.solve(mu), su2.build_grid("ramp", mu, 200)
        points = (nodes[1:, 1:] + nodes[:-1, :-1]) / 2
        truth = su2.find_pressure(exact.ramp(mu, points[..., 0], points[..., 1]))
        fields.append(repod.error(solution, partial(exact.ramp, mu)))
        pressures.append(compare_pressure(solution, points, truth))
        # The level part of the wall bears the stream's pressure, which would only dilute the error.
        force = exact.ramp_force(mu) + [0, 0.5 / su2.GAMMA]
        foot = np.interp(0.5, solution.side("bottom", SHARES)[:, 0], SHARES)
        forces.append(np.abs(solution["pressure"].force("bottom", (foot, 1)) / force - 1).max())
    yield "worst field against the exact one", fields
    yield "pressure against the exact one", pressures
    yield "force on the ramp, worse component", forces


def measure_bump(model: repod.Model, folder: Path) -> Iterator[Figure]:
    pressures, walls, shocks, ghosts, fine = [], [], [], [], np.linspace(0, 1, 6001)
    for mu in references.choose_parameters("bump"):
        solution, flow = model.solve(mu), su2.solve("bump", mu, references.FINE, folder)
        pressures.append(compare_pressure(solution, flow.points, flow.pressure))
        wall = partial(solution["pressure"].along, "bottom")
        walls.append(references.measure_error(wall(SHARES), references.read_wall("bump", mu, flow)))
        theirs = references.read_figures("bump", mu, flow)["shock"]
        ours = su2.locate_bump_shock(mu, solution.side("bottom", fine)[:, 0], wall(fine))
        ghosts.append(float(np.isfinite(ours) != np.isfinite(theirs)))
        if np.isfinite([ours, theirs]).all():
            shocks.append(abs(ours - theirs) / BUMP_WIDTH)
    yield "pressure against SU2", pressures
    yield "wall pressure against SU2", walls
    yield f"shock against SU2, over the width of {BUMP_WIDTH:.3f}", shocks
    yield "share of runs in which only one of them has a shock", ghosts


def measure_cylinder(model: repod.Model, folder: Path) -> Iterator[Figure]:
    pressures, stagnations, gaps, fine = [], [], [], np.linspace(0, 1, 4001)
    for mu in references.choose_parameters("cylinder"):
        solution, flow = model.solve(mu), su2.solve("cylinder", mu, references.FINE, folder)
        pressures.append(compare_pressure(solution, flow.points, flow.pressure))
        x, axis = solution.side("bottom", fine)[:, 0], solution["pressure"].along("bottom", fine)
        stagnations.append(abs(axis[-1] / exact.pitot_pressure(mu[0]) - 1))
        theirs = references.read_figures("cylinder", mu, flow)["stand-off"]
        gaps.append(abs(su2.measure_stand_off(mu, x, axis) / theirs - 1))
    yield "pressure against SU2", pressures
    yield "stagnation pressure against Rayleigh's", stagnations
    yield "stand-off against SU2", gaps


def climb_marched(case: str, truth: np.ndarray, goal: float) -> list[Rung]:
    """Our marcher on ever finer grids, until it reaches the `goal` or takes too long."""
    law, mu = law_of(case), references.choose_timed(case)
    marcher, points, rungs = repod.Marcher(law), references.place_on_wall(case, mu), []
    marcher.run(mu, *points, cells=MARCHED_CELLS[0])
    for cells in MARCHED_CELLS:
        start = time.process_time()
        wall = su2.find_pressure(marcher.run(mu, *points, cells=cells))
        rungs.append((time.process_time() - start, references.measure_error(wall, truth)))
        if rungs[-1][1] <= goal or rungs[-1][0] > MARCHED_SECONDS:
            break
    return rungs


def find_equal_error(rungs: list[Rung], goal: float) -> tuple[float, str]:
    """The time for an error of `goal`, between rungs in the logarithm, and how it was found."""
    front = sorted(
        (error, cost) for cost, error in rungs if not any(t < cost and e <= error for t, e in rungs)
    )
    errors, costs = np.log(front).T
    cost = float(np.exp(np.interp(np.log(goal), errors, costs)))
    if goal < front[0][0]:
        return cost, f"over {duration(cost)} (it reached {front[0][0]:.1e})"
    return cost, duration(cost) + (" (its cheapest run)" if goal > front[-1][0] else "")


def time_queries(case: str, model: repod.Model, training: float, folder: Path) -> list[str]:
    mu, batch, model = references.choose_timed(case), unseen(model, 200), model.compile()

    def query(mu: np.ndarray) -> np.ndarray:
        return model.solve(mu)["pressure"].along(WALLS[case], SHARES)

    truth = references.find_true_wall(case, mu, folder)
    error = references.measure_error(query(mu), truth)
    one, many = seconds(partial(query, mu)), seconds(partial(query, batch)) / len(batch)
    ladders = [run[1:] for run in references.climb_ladder(case, folder)]
    costs, texts = zip(
        *(find_equal_error(rungs, error) for rungs in (ladders, climb_marched(case, truth, error)))
    )
    saved = min(costs) - one
    return [
        f"`{case}`",
        f"{error:.1e}",
        f"{duration(one)}; {duration(many)}",
        *texts,
        f"{ratio(min(costs) / one)}; {ratio(min(costs) / many)}",
        ratio(training / saved) if saved > 0 else "never",
    ]


def time_ramp(model: repod.Model, folder: Path) -> str:
    """The queries of speed.py, against a march that has the model's error in wall pressure."""
    mu, batch, fast = references.choose_timed("ramp"), unseen(model, 2000), model.compile()
    truth = references.find_true_wall("ramp", mu, folder)
    error = references.measure_error(fast.solve(mu)["pressure"].along("bottom", SHARES), truth)
    cost, text = find_equal_error(climb_marched("ramp", truth, error), error)
    few, whole = np.random.default_rng(0).uniform(*model.domain.T, (10, 2)).T, grid(model)
    stations = np.linspace(*model.domain[0], 201)[1::2]

    def read(own: repod.Model, mu: np.ndarray, method: str | None, points: tuple) -> np.ndarray:
        return own.solve(mu, method=method)["pressure"](*points, outside="nan")

    queries = {
        "one projected query, ten points": (lambda m: read(m, mu, "projection", few), 1),
        "one regressed query, ten points": (lambda m: read(m, mu, "regression", few), 1),
        "each of a regressed batch": (lambda m: read(m, batch, "regression", few), len(batch)),
        "the whole field, 200 × 100": (lambda m: read(m, mu, None, whole), 1),
        "peaks at 100 stations": (lambda m: m.solve(mu)["pressure"].max(stations), 1),
    }
    if not len(model.sampled_cells):
        del queries["one projected query, ten points"]
    rows = [["the pressure of `ramp`", "compiled; NumPy", f"times faster than a march of {text}"]]
    for name, (query, count) in queries.items():
        ours = [seconds(partial(query, own)) / count for own in (fast, model)]
        rows.append(
            [name, "; ".join(map(duration, ours)), "; ".join(ratio(cost / t) for t in ours)]
        )
    return table(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", default=list(RUNS), help=", ".join(RUNS))
    parser.add_argument("--output", type=Path, default=Path("results"), help="keeps the models")
    parser.add_argument("--su2", type=Path, default=Path("results/su2"), help="keeps SU2's runs")
    parser.add_argument("--no-timing", action="store_true", help="measure the errors alone")
    chosen = parser.parse_args()
    if unknown := set(chosen.runs) - set(RUNS):
        parser.error(f"there is no run {min(unknown)!r}; choose from {', '.join(RUNS)}")
    measures = {"ramp": measure_ramp, "bump": measure_bump, "cylinder": measure_cylinder}
    rows, models, costs = [["model", "figure", "mean, worst"]], {}, {}
    for run in chosen.runs:
        model, used = train_once(chosen.output / f"shapes_{run}.h5", partial(train, run))
        case, models[run], costs[run] = RUNS[run][0], model, used["seconds"]
        rows.append([f"`{run}`", "training", describe_cost(used)])
        for name, values in measures[case](model, chosen.su2):
            rows.append(["", name, f"{np.mean(values):.1e}, {np.max(values):.1e}"])
    print(table(rows), flush=True)
    timed = [] if chosen.no_timing else [run for run in models if run in WALLS]
    header = ["case", "error in wall pressure", "a query: alone; in a batch", "SU2"]
    header += ["finite volumes", "gain on the faster", "queries to repay"]
    if timed:
        print(table([header, *(time_queries(r, models[r], costs[r], chosen.su2) for r in timed)]))
    if "ramp" in timed:
        print(time_ramp(models["ramp"], chosen.su2))


if __name__ == "__main__":
    main()
