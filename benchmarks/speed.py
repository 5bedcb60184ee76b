"""Time the reduced model against the solvers that a user would run instead, at equal error.

Each query is timed as NumPy answers it, and after `model.compile()`. A solver finds the peaks at
the stations from 200 times at each. Times are CPU seconds on one thread, except for two threads.
"""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from measuring import (
    BUDGET,
    ROUNDS,
    Job,
    duration,
    grid,
    law_of,
    mean_error,
    model_path,
    ratio,
    seconds,
    table,
    time_in_turns,
    unseen,
)
from peers import compiled, pyclaw_solvers, reduced
from threadpoolctl import threadpool_limits

import dolfinx_repod as repod
from dolfinx_repod.cases import exact

RUNS = ["burgers:1e-3", "shallow_water:1e-3", "burgers:1e-4:finite_volume"]
BATCH, STATIONS, TIMES = 10_000, 100, 200
QUERIES = {
    "projected": ("one projected query, ten points", "few"),
    "regressed": ("one regressed query, ten points", "few"),
    "projected batch": ("each of a projected batch", "few"),
    "regressed batch": ("each of a regressed batch", "few"),
    "whole": ("the whole field, 200 × 100", "whole"),
    "peaks": (f"peaks at {STATIONS} stations", "peaks"),
}
"""Each query's title, and the solver's job that answers it."""
WARM_START = """
import sys, time, dolfinx_repod as repod
model, start = repod.load(sys.argv[1]), time.process_time()
model.compile()
print(time.process_time() - start)
"""


@dataclass
class Peer:
    """A solver on the coarsest grid that reaches an error, and the grids tried on the way."""

    solver: Callable[..., np.ndarray]
    cells: int = 0
    error: float = np.inf
    curve: list[tuple[float, float]] = field(default_factory=list)


class Run:
    def __init__(self, text: str, folder: Path) -> None:
        self.case, tolerance, full_model = f"{text}:".split(":")[:3]
        self.tolerance, self.title = float(tolerance), f"{self.case}, {float(tolerance):g}"
        self.path = model_path(self.case, self.tolerance, full_model, folder)
        self.model = model = repod.load(self.path)
        self.x, self.t = grid(model)
        self.few = tuple(np.random.default_rng(0).uniform(*model.domain.T, (10, 2)).T.copy())
        self.stations = np.linspace(*model.domain[0], 2 * STATIONS + 1)[1::2].copy()
        self.mu = unseen(model, 8)
        self.truth = np.array([self.exact(mu, self.x, self.t) for mu in self.mu])
        fast = model.compile()
        self.errors = {
            method: mean_error(fast.solve(self.mu, method=method)(self.x, self.t), self.truth)
            for method in ("projection", "regression")
        }
        # A peer must reach the error of the less accurate method, so no ratio is flattered.
        goal = max(self.errors.values())
        self.peers = {
            "PyClaw": self.match(pyclaw_solvers.SOLVERS[self.case], goal),
            "Numba": self.match(compiled.SOLVERS[self.case], goal),
        }
        jobs = {"NumPy": self.list_ours(model), "compiled": self.list_ours(fast)}
        self.times = time_in_turns(jobs | {name: self.list_theirs(name) for name in self.peers})
        solver = self.times["Numba"]  # looping in compiled code saves the call's overhead
        solver["few"] = min(solver["few"], solver["loop"])

    def exact(self, mu: np.ndarray, x: np.ndarray, t: np.ndarray) -> np.ndarray:
        if self.case == "shallow_water":
            return compiled.SOLVERS[self.case](mu, 12_800, x, t)
        return getattr(exact, self.case)(mu, x, t)

    def size_batch(self, method: str) -> np.ndarray:
        """A projection's cost grows with the square of the modes, so it may get a smaller batch."""
        return unseen(
            self.model,
            BATCH if method == "regression" else BATCH * 20 // len(self.model.modes) ** 2,
        )

    def list_ours(self, model: repod.Model) -> dict[str, Job]:
        mu, few, name = list(self.mu), self.few, model.fields[0]
        jobs: dict[str, Job] = {
            "whole": (lambda: [model.solve(row)(self.x, self.t) for row in mu], len(mu)),
            "peaks": (lambda: [model.solve(row)[name].max(self.stations) for row in mu], len(mu)),
        }
        for kind, method in (("projected", "projection"), ("regressed", "regression")):
            many = self.size_batch(method)
            jobs[kind] = (
                lambda k=method: [model.solve(row, method=k)(*few) for row in mu],
                len(mu),
            )
            jobs[f"{kind} batch"] = (
                lambda k=method, m=many: model.solve(m, method=k)(*few),
                len(many),
            )
        return jobs

    def list_theirs(self, name: str) -> dict[str, Job]:
        peer = self.peers[name]
        mu = self.mu if peer.curve[-1][0] < BUDGET / 10 else self.mu[:1]
        x, t = (
            z.ravel() for z in np.meshgrid(self.stations, np.linspace(*self.model.domain[1], TIMES))
        )

        def solve(*points: np.ndarray) -> list[np.ndarray]:
            return [peer.solver(row, peer.cells, *points) for row in mu]

        jobs = {
            "few": lambda: solve(*self.few),
            "whole": lambda: solve(self.x, self.t),
            "peaks": lambda: [u[:, 0].reshape(TIMES, -1).max(axis=0) for u in solve(x, t)],
        }
        if name == "Numba":
            jobs["loop"] = partial(compiled.batch, self.case, mu, peer.cells, *self.few)
        return {kind: (job, len(mu)) for kind, job in jobs.items()}

    def match(self, solver: Callable[..., np.ndarray], goal: float) -> Peer:
        """Refine until the error is within a tenth of the goal, which errs in the peer's favour."""
        peer, cells, rate, count = Peer(solver), 100, 1.0, len(self.mu)
        solver(self.mu[0], 16, *self.few)
        while peer.error > 1.1 * goal:
            values = np.array([solver(mu, cells, self.x, self.t) for mu in self.mu[:count]])
            error = mean_error(values, self.truth[:count])
            if peer.cells:
                rate = np.clip(np.log(peer.error / error) / np.log(cells / peer.cells), 1.0, 2.0)
            peer.cells, peer.error = cells, error
            spent = seconds(partial(solver, self.mu[0], cells, *self.few), BUDGET)
            peer.curve.append((spent, error))
            cells = int(np.ceil(cells * min(2.5, (error / goal) ** (1 / rate))))
            count = count if spent < 1 else 1
        return peer

    def time_full_model(self) -> float:
        """Of one solve, from what a user would guess: the initial state, or the free stream."""

        def guess(x: np.ndarray, t: np.ndarray, mu: np.ndarray) -> np.ndarray:
            place = (0 * x, t) if self.case == "shock_reflection" else (x, 0 * t)
            return np.moveaxis(self.model.solve(mu)(*place), -1, 0)

        options = {"guess": guess} if self.model.info["full_model"]["name"] == "dg" else {}
        solve = partial(repod.solve, law_of(self.case), self.mu[0], like=self.model, **options)
        return min(seconds(solve, BUDGET) for _ in range(2))  # the first may compile

    def time_two_threads(self) -> str:
        if len(os.sched_getaffinity(0)) < 2:
            return "needs two cores"
        models, gains = [self.model.compile(threads) for threads in (1, 2)], []
        for method in ("projection", "regression"):
            many, walls = np.tile(self.size_batch(method), (5, 1)), [np.inf, np.inf]
            for k in [0, 1] * ROUNDS:
                start = time.perf_counter()
                models[k].solve(many, method=method)(*self.few)
                walls[k] = min(walls[k], time.perf_counter() - start)
            gains.append(f"{walls[0] / walls[1]:.2f}")
        return ", ".join(gains)

    def describe_times(self) -> dict[str, str]:
        column = {
            "our error: projection, regression": ", ".join(f"{e:.1e}" for e in self.errors.values())
        }
        for name, peer in self.peers.items():
            column[f"{name} solver: cells, error"] = f"{peer.cells}, {peer.error:.1e}"
            column[f"{name} solver: ten points; field; peaks"] = "; ".join(
                duration(self.times[name][kind]) for kind in ("few", "whole", "peaks")
            )
        column["our full model"] = duration(self.time_full_model())
        for kind, (title, _) in QUERIES.items():
            ours = (duration(self.times[path][kind]) for path in ("compiled", "NumPy"))
            column[f"{title}: compiled; NumPy"] = "; ".join(ours)
        warm = subprocess.check_output([sys.executable, "-c", WARM_START, self.path])
        column["`compile()` in a new process, from the cache"] = duration(float(warm))
        column["two threads over one: projected, regressed batch"] = self.time_two_threads()
        return column

    def describe_ratios(self) -> dict[str, str]:
        column, cost = {}, self.model.info["cost"]
        training = cost["seconds"] * cost["ranks"]
        ours = [self.times["compiled"], self.times["NumPy"]]
        for name in ("Numba", "PyClaw"):
            theirs = self.times[name]
            for kind, (title, job) in QUERIES.items():
                gains = "; ".join(ratio(theirs[job] / path[kind]) for path in ours)
                column[f"{name} solver: {title}"] = gains
        column["training, core-seconds"] = ratio(training)
        for name in ("Numba", "PyClaw"):
            savings = [self.times[name]["few"] - min(p["projected"], p["regressed"]) for p in ours]
            column[f"single queries that repay it, against the {name} solver"] = "; ".join(
                ratio(training / saved) if saved > 0 else "never" for saved in savings
            )
        return column

    def draw(self, ax: plt.Axes) -> None:
        for name, peer in self.peers.items():
            ax.loglog(*np.transpose(peer.curve), ".-", label=f"{name} solver")
        for kind, marker in (("projected", "o"), ("regressed", "s"), ("regressed batch", "D")):
            error = self.errors["projection" if kind == "projected" else "regression"]
            ax.loglog(self.times["compiled"][kind], error, f"k{marker}", label=f"{kind}, compiled")
            ax.loglog(
                self.times["NumPy"][kind], error, f"k{marker}", mfc="none", label=f"{kind}, NumPy"
            )
        ax.set(title=self.title, xlabel="seconds a query", ylabel="relative L¹ error")


def join_columns(corner: str, runs: list[Run], describe: Callable[[Run], dict[str, str]]) -> str:
    columns = [describe(run) for run in runs]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    return table([[corner, *(run.title for run in runs)], *rows])


def reduced_peers(run: Run, ax: plt.Axes) -> str:
    """pyMOR and EZyRB on Burgers, given the model's own snapshots' parameters."""
    samples = run.model.training["samples"]
    ours = len(run.model.modes) + len(run.model.map_modes)
    rows = [["Burgers", f"error at our {ours} modes", "times ours", "best error, at modes"]]
    peers = {
        "pyMOR": (reduced.PyMOR(samples), {5, 10, ours, 50, 100, 200}),
        "EZyRB": (reduced.EZyRB(samples), {2, 5, 10, min(ours, len(samples)), len(samples)}),
    }
    for name, (peer, counts) in peers.items():
        found = reduced.measure(peer, sorted(counts), run.mu[:4], exact.burgers)
        equal = [error for modes, error, _ in found if modes <= ours][-1]
        modes, best, _ = min(found, key=lambda row: row[1])
        rows.append(
            [name, f"{equal:.1e}", ratio(equal / run.errors["projection"]), f"{best:.1e}, {modes}"]
        )
        ax.loglog([row[2] for row in found], [row[1] for row in found], "x:", label=name)
    return table(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", default=RUNS, metavar="CASE:TOLERANCE[:FULL_MODEL]")
    parser.add_argument(
        "--output", type=Path, default=Path("results"), help="also keeps the models"
    )
    chosen = parser.parse_args()
    threadpool_limits(1)
    runs = [Run(text, chosen.output) for text in chosen.runs]
    text = join_columns("case, tolerance", runs, Run.describe_times)
    text += "\n" + join_columns("times faster: compiled; NumPy", runs, Run.describe_ratios)
    figure, axes = plt.subplots(
        1, len(runs), figsize=(3.6 * len(runs), 3.6), layout="constrained", squeeze=False
    )
    for run, ax in zip(runs, axes[0]):
        run.draw(ax)
    if runs[0].case == "burgers":
        text += "\n" + reduced_peers(runs[0], axes[0, 0])
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(chosen.output / "speed.png", dpi=80)
    (chosen.output / "speed.md").write_text(text)
    print(text)


if __name__ == "__main__":
    main()
