"""Timing, models and errors for the benchmarks."""

import importlib
import json
import resource
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import dolfinx_repod as repod

ROUNDS, BUDGET = 10, 0.05
"""Jobs take turns, for so many seconds each, so that a slow spell favours none."""

Job = tuple[Callable[[], object], int]
"""A call, and the number of queries that it answers."""


def seconds(job: Callable[[], object], budget: float = 0.5) -> float:
    """The least CPU time of the runs that fit the budget; other load can only add to it."""
    times: list[float] = []
    while sum(times) < budget:
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def time_in_turns(jobs: dict[str, dict[str, Job]]) -> dict[str, dict[str, float]]:
    """The least seconds a query of each job. One that takes over a second is run only once."""
    times = {name: dict.fromkeys(own, np.inf) for name, own in jobs.items()}
    for turn in range(ROUNDS):
        for name, own in jobs.items():
            for kind, (job, count) in own.items():
                if not turn or times[name][kind] * count < 1:
                    times[name][kind] = min(times[name][kind], seconds(job, BUDGET) / count)
    return times


def law_of(case: str) -> repod.Law:
    return importlib.import_module(f"dolfinx_repod.cases.{case}").law


def model_path(case: str, tolerance: float, full_model: str, folder: Path) -> Path:
    """Of the saved model, which is trained first if there is none. `full_model` may be empty."""
    path = folder / f"{'_'.join(filter(None, (case, f'{tolerance:g}', full_model)))}.h5"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        repod.train(law_of(case), tolerance, full_model=full_model or "auto").save(path)
    return path


def count_seconds() -> float:
    """The CPU time so far, with that of Gmsh and SU2, which run as children."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def train_once(path: Path, train: Callable[[], repod.Model]) -> tuple[repod.Model, dict]:
    """The model, and what its training cost. Memory is the most that this process has had."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        before, model = count_seconds(), train()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        used = {"seconds": count_seconds() - before, "gigabytes": peak}
        path.with_suffix(".json").write_text(json.dumps(used))
        model.save(path)
    return repod.load(path), json.loads(path.with_suffix(".json").read_text())


def describe_cost(used: dict) -> str:
    return f"{used['seconds'] / 60:.1f} core-minutes, {used['gigabytes']:.1f} GB"


def unseen(model: repod.Model | repod.Law, count: int) -> np.ndarray:
    return np.random.default_rng(6).uniform(*model.bounds.T, (count, len(model.bounds)))


def grid(model: repod.Model | repod.Law) -> tuple[np.ndarray, np.ndarray]:
    """200 by 100 points, flat, shifted so that they share no pattern with a solver's cells."""
    x, t = np.meshgrid((np.arange(200) + 0.382) / 200, (np.arange(100) + 0.618) / 100)
    (x0, x1), (t0, t1) = model.domain
    return x0 + (x1 - x0) * x.ravel(), t0 + (t1 - t0) * t.ravel()


def mean_error(values: np.ndarray, truth: np.ndarray) -> float:
    """Relative L1 of arrays (n, points, fields): mean over n, worst field."""
    return float(
        (np.abs(values - truth).sum(axis=1) / np.abs(truth).sum(axis=1)).mean(axis=0).max()
    )


def duration(value: float) -> str:
    unit, factor = ("s", 1) if value >= 1 else ("ms", 1e3) if value >= 1e-3 else ("µs", 1e6)
    return f"{float(f'{value * factor:.3g}'):g} {unit}"


def ratio(value: float) -> str:
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:g}"


def table(rows: list[list[str]]) -> str:
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
