"""Time the reduced model against the solvers that a user would run instead, at equal error."""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from measuring import duration, grid, law_of, mean_error, model_for, ratio, seconds, table, unseen
from peers import compiled, pyclaw_solvers, reduced
from threadpoolctl import threadpool_limits

import dolfinx_repod as repod
from dolfinx_repod.cases import exact

RUNS = ["burgers:1e-3", "shallow_water:1e-3", "shock_reflection:1e-2"]
BATCH = 10_000


@dataclass
class Peer:
    """A solver on the coarsest grid that reaches an error, and the grids tried on the way."""

    cells: int = 0
    error: float = np.inf
    one: float = 0.0
    whole: float = 0.0
    curve: list[tuple[float, float]] = field(default_factory=list)


class Run:
    def __init__(self, case: str, tolerance: float, folder: Path) -> None:
        self.case, self.title = case, f"{case}, {tolerance:g}"
        self.model = model_for(case, tolerance, folder)
        self.x, self.t = grid(self.model)
        self.few = tuple(np.random.default_rng(0).uniform(*self.model.domain.T, (10, 2)).T.copy())
        self.mu = unseen(self.model, 8)
        self.truth = np.array([self.exact(mu, self.x, self.t) for mu in self.mu])
        self.errors = {
            method: mean_error(self.model.solve(self.mu, method=method)(self.x, self.t), self.truth)
            for method in ("projection", "regression")
        }
        self.times = self.time_ours()
        # A peer must reach the error of the less accurate method, so no ratio is flattered.
        goal = max(self.errors.values())
        self.pyclaw = self.match(pyclaw_solvers.SOLVERS[case], goal)
        self.compiled = self.match(compiled.SOLVERS[case], goal)
        if self.compiled.one < 0.1:  # looping in compiled code saves the call's overhead
            mu = unseen(self.model, 100)
            loop = partial(compiled.batch, case, mu, self.compiled.cells, *self.few)
            self.compiled.one = min(self.compiled.one, seconds(loop) / len(mu))

    def exact(self, mu: np.ndarray, x: np.ndarray, t: np.ndarray) -> np.ndarray:
        if self.case == "shallow_water":
            return compiled.SOLVERS[self.case](mu, 12_800, x, t)
        return getattr(exact, self.case)(mu, x, t)

    def time_ours(self) -> dict[str, float]:
        model, few, many = self.model, self.few, unseen(self.model, BATCH)
        full = partial(repod.solve, law_of(self.case), self.mu[0], like=model)
        return {
            "one": seconds(lambda: [model.solve(mu)(*few) for mu in self.mu]) / len(self.mu),
            "batch": seconds(lambda: model.solve(many)(*few), 2.0) / BATCH,
            "regression": seconds(lambda: model.solve(many, method="regression")(*few)) / BATCH,
            "whole": seconds(lambda: [model.solve(mu)(self.x, self.t) for mu in self.mu])
            / len(self.mu),
            "warm": seconds(full, 4.0),
            "cold": seconds(partial(full, guess=self.inflow), 4.0),
        }

    def inflow(self, x: np.ndarray, t: np.ndarray, mu: np.ndarray) -> np.ndarray:
        """What a user would guess: the initial state, or the free stream."""
        place = (0 * x, t) if self.case == "shock_reflection" else (x, 0 * t)
        return np.moveaxis(self.model.solve(mu)(*place), -1, 0)

    def match(self, solver: Callable[..., np.ndarray], goal: float) -> Peer:
        """Refine until the error is within a tenth of the goal, which errs in the peer's favour."""
        peer, cells, rate, count = Peer(), 100, 1.0, len(self.mu)
        solver(self.mu[0], 16, *self.few)
        while peer.error > 1.1 * goal:
            start = time.process_time()
            values = np.array([solver(mu, cells, self.x, self.t) for mu in self.mu[:count]])
            spent, error = (
                (time.process_time() - start) / count,
                mean_error(values, self.truth[:count]),
            )
            if peer.cells:
                rate = np.clip(np.log(peer.error / error) / np.log(cells / peer.cells), 1.0, 2.0)
            peer.cells, peer.error, peer.whole = cells, error, spent
            few = partial(solver, self.mu[0], cells, *self.few)
            peer.one = spent if spent > 1 else min(spent, seconds(few, 0.2))
            peer.curve.append((peer.one, error))
            cells = int(np.ceil(cells * min(2.5, (error / goal) ** (1 / rate))))
            count = count if spent < 0.2 else 1
        return peer

    def column(self) -> dict[str, str]:
        ours, claw, fast, cost = self.times, self.pyclaw, self.compiled, self.model.info["cost"]
        training = cost["seconds"] * cost["ranks"]

        def repaid(theirs: float) -> str:
            return ratio(training / (theirs - ours["batch"])) if theirs > ours["batch"] else "never"

        return {
            "our error: projection, regression": ", ".join(
                f"{e:.1e}" for e in self.errors.values()
            ),
            "PyClaw: cells, error, time": f"{claw.cells}, {claw.error:.1e}, {duration(claw.one)}",
            "compiled: cells, error, time": f"{fast.cells}, {fast.error:.1e}, {duration(fast.one)}",
            "one projected query": duration(ours["one"]),
            "projected batch, each": duration(ours["batch"]),
            "regression batch, each": duration(ours["regression"]),
            "the whole field": duration(ours["whole"]),
            "**faster than PyClaw:** one projected query": ratio(claw.one / ours["one"]),
            "projected batch": ratio(claw.one / ours["batch"]),
            "whole field": ratio(claw.whole / ours["whole"]),
            "**faster than compiled:** one projected query": ratio(fast.one / ours["one"]),
            "projected batch ": ratio(fast.one / ours["batch"]),
            "regression batch": ratio(fast.one / ours["regression"]),
            "whole field ": ratio(fast.whole / ours["whole"]),
            "**faster than our full model:** one query": ratio(ours["cold"] / ours["one"]),
            "if that starts from our answer": ratio(ours["warm"] / ours["one"]),
            "training, core-seconds": ratio(training),
            "queries that repay it: PyClaw, compiled": f"{repaid(claw.one)}; {repaid(fast.one)}",
        }

    def draw(self, ax: plt.Axes) -> None:
        for label, peer in (("PyClaw", self.pyclaw), ("compiled", self.compiled)):
            ax.loglog(*np.transpose(peer.curve), ".-", label=label)
        jobs = {"one": "ours, one query", "batch": "ours, batch", "regression": "ours, regression"}
        for (job, label), marker in zip(jobs.items(), "osD"):
            error = self.errors["regression" if job == "regression" else "projection"]
            ax.loglog(self.times[job], error, f"k{marker}", mfc="none", label=label)
        ax.set(title=self.title, xlabel="seconds a query", ylabel="relative L¹ error")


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
    parser.add_argument("runs", nargs="*", default=RUNS, metavar="CASE:TOLERANCE")
    parser.add_argument(
        "--output", type=Path, default=Path("results"), help="also keeps the models"
    )
    chosen = parser.parse_args()
    threadpool_limits(1)
    pairs = [text.split(":") for text in chosen.runs]
    runs = [Run(case, float(tolerance), chosen.output) for case, tolerance in pairs]
    columns = [run.column() for run in runs]
    rows = [[name.strip(), *(column[name] for column in columns)] for name in columns[0]]
    text = table([["case, tolerance", *(run.title for run in runs)], *rows])
    figure, axes = plt.subplots(
        1, len(runs), figsize=(3.6 * len(runs), 3.6), layout="constrained", squeeze=False
    )
    for run, ax in zip(runs, axes[0]):
        run.draw(ax)
    if runs[0].case == "burgers":
        text += "\n" + reduced_peers(runs[0], axes[0, 0])
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=7)
    figure.savefig(chosen.output / "speed.png", dpi=80)
    (chosen.output / "speed.md").write_text(text)
    print(text)


if __name__ == "__main__":
    main()
