"""Train built-in cases, or the laws of tests/other_laws.py, and measure their true errors.

Run under mpirun to train on several ranks. The truth is the exact solution, or for shallow water a
finite-volume solution on 6,400 cells.
"""

import argparse
import resource
import sys
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path

from mpi4py import MPI

import numpy as np
from measuring import law_of, table, unseen
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d, uniform_filter1d

import dolfinx_repod as repod
from dolfinx_repod.cases import NAMES, exact

sys.path.insert(0, str(Path(__file__).parents[1]))
from demos.finite_volume import shallow_water  # noqa: E402
from tests import other_laws  # noqa: E402

POINTS, TIMES, WINDOW = 6400, 100, 129
RECTANGLES = [name for name in NAMES if name not in ("ramp", "bump", "cylinder")]  # see shapes.py


def is_channel(case: str) -> bool:
    return case.startswith("shallow_water") or case == "surveyed_channel"


def truth_of(case: str) -> Callable[..., np.ndarray]:
    if is_channel(case):
        return partial(shallow_water, cells=POINTS, jump=case.endswith("jump"))
    return other_laws.LAWS[case][1] if case in other_laws.LAWS else getattr(exact, case)


@lru_cache(maxsize=100)
def tabulate_truth(case: str, mu: tuple[float, ...], x: bytes, t: bytes) -> np.ndarray:
    """It costs more than most trainings, and a case has several rows."""
    return truth_of(case)(np.array(mu), np.frombuffer(x)[:, None], np.frombuffer(t))


def find_shocks(truth: np.ndarray) -> tuple[np.ndarray, ...]:
    """Where profiles (x, t, fields) have one shock in the window; there, its range and jump.

    A shock is where half of the local range lies within six points, and is a tenth of the whole.
    Two that are about to meet are smeared into one slope, which is no overshoot. So a point with
    two within a window's width of it is left out.
    """
    high, low = maximum_filter1d(truth, WINDOW, 0), minimum_filter1d(truth, WINDOW, 0)
    steps = np.abs(np.pad(truth[6:] - truth[:-6], ((3, 3), (0, 0), (0, 0))))
    # Both sides of the jump must lie in the range's window, or smearing would count as overshoot.
    jump = maximum_filter1d(steps, WINDOW - 16, 0)
    large = 0.1 * np.ptp(truth, axis=(0, 1))
    starts = np.diff((steps > large).any(axis=2).astype(float), axis=0, prepend=0) > 0
    is_alone = 2 * WINDOW * uniform_filter1d(1.0 * starts, 2 * WINDOW, 0, mode="constant") < 1.5
    shock = (jump > 0.5 * (high - low)) & (jump > large) & is_alone[..., None]
    return shock, low[shock], high[shock], jump[shock]


def overshoot(values: np.ndarray, truth: np.ndarray) -> float:
    """The most that profiles (x, t, fields) pass the truth's range near a shock, over its jump."""
    shock, low, high, jump = find_shocks(truth)
    return float(np.max(np.maximum(values[shock] - high, low - values[shock]) / jump, initial=0.0))


def measure(case: str, model: repod.Model, mu: np.ndarray) -> tuple[float, float, float]:
    """The error, the estimate over the error, and the overshoot."""
    (x0, x1), (t0, t1) = model.domain
    x = x0 + (x1 - x0) * (np.arange(POINTS)[:, None] + 0.5) / POINTS
    t = t0 + (t1 - t0) * (np.arange(TIMES) + 0.5) / TIMES
    solution, truth = model.solve(mu), tabulate_truth(case, tuple(mu), x.tobytes(), t.tobytes())
    values = solution(x, t)
    error = (np.abs(values - truth).sum(axis=(0, 1)) / np.abs(truth).sum(axis=(0, 1))).max()
    if case.endswith("jump"):  # inside a standing jump the finite volumes have a spike of their own
        truth = median_filter(truth, (5, 1, 1))
    return error, solution.error_estimate / error, overshoot(values, truth)


def row(run: str, folder: Path, minutes: float, comm: MPI.Comm) -> list[str]:
    case, text, full_model = (*run.split(":"), "", "")[:3]
    tolerance = float(text) if text else None
    label = f"{tolerance:g}" if tolerance else "default"
    path = folder / f"{'_'.join(filter(None, (case, label, full_model)))}.h5"
    if comm.bcast(path.exists()):
        model = repod.load(path)
    else:
        law = law_of(case) if case in NAMES else getattr(other_laws, case)()
        model = repod.train(law, tolerance, max_minutes=minutes, full_model=full_model or "auto")
        if comm.rank == 0:
            model.save(path)
            print(
                f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB",
                file=sys.stderr,
            )
    mu = unseen(model, 8 if is_channel(case) else 20)
    found = [measure(case, model, point) for point in mu[comm.rank :: comm.size]]
    errors, ratios, overshoots = np.transpose(comm.allreduce(found))
    cost = model.info["cost"]
    return [
        f"`{case}`",
        label,
        {"dg": "DG", "finite_volume": "runs"}[model.info["full_model"]["name"]],
        f"{errors.mean():.1e}, {errors.max():.1e}",
        f"{ratios.min():.2f} to {ratios.max():.2f}",
        f"{np.median(overshoots):.1%}, {overshoots.max():.1%}",
        f"{len(model.nodes)}, {len(model.sampled_cells)}",
        f"{len(model.modes)} + {len(model.map_modes)}",
        str(cost["solved"]),
        f"{cost['seconds']:.0f} s",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "runs", nargs="*", default=RECTANGLES, metavar="CASE[:TOLERANCE[:FULL_MODEL]]"
    )
    parser.add_argument("--output", type=Path, default=Path("results"), help="keeps the models")
    parser.add_argument("--max-minutes", type=float, default=30.0, help="for each training")
    chosen, comm = parser.parse_args(), MPI.COMM_WORLD
    chosen.output.mkdir(parents=True, exist_ok=True)
    header = [
        "case",
        "tolerance",
        "snapshots",
        "error: mean, worst",
        "estimate / error",
        "overshoot: median, worst",
    ]
    header += ["cells: all, sampled", "modes", "solved", "training"]
    rows = []
    for run in chosen.runs:
        rows.append(row(run, chosen.output, chosen.max_minutes, comm))
        if comm.rank == 0:
            print(*rows[-1], sep=" | ", file=sys.stderr)
    if comm.rank == 0:
        print(table([header, *rows]))


if __name__ == "__main__":
    main()
