"""The parameters and grids on which SU2 is the reference and the peer.

From benchmarks/, `python -m peers.su2_references FOLDER` makes the runs. It prints the error that
their grids leave, and SU2's time against its error in wall pressure.
"""

import argparse
from pathlib import Path

import numpy as np
from measuring import duration, law_of, table

from dolfinx_repod.cases import exact

from . import su2

COUNTS = {"ramp": 5, "bump": 5, "cylinder": 3}
FINE, FINEST = 128, 256
"""Cells from the wall outwards: of the references, and of the one that errors are timed against."""
LADDER, RESIDUALS = (8, 16, 32, 64, 128), (1e-1, 1e-2, 1e-3, 1e-4, su2.CONVERGED)
"""The peer runs on these grids, and may stop early at any of these residuals."""
WALL_POINTS = 400


def choose_parameters(case: str) -> np.ndarray:
    """A seeded Latin hypercube (n, P) in the case's box, by rising Mach number."""
    law, rng, count = law_of(case), np.random.default_rng(0), COUNTS[case]
    unit = np.transpose([rng.permutation(count) + rng.random(count) for _ in law.bounds]) / count
    mu = law.bounds[:, 0] + unit * np.ptp(law.bounds, axis=1)
    return mu[mu[:, law.parameters.index("mach")].argsort()].round(4)


def choose_timed(case: str) -> np.ndarray:
    """The parameters at which solvers are timed: those with the median Mach number."""
    return choose_parameters(case)[COUNTS[case] // 2]


def place_on_wall(case: str, mu: np.ndarray, count: int = WALL_POINTS) -> np.ndarray:
    """x and y (2, count) of points spread evenly in x, or on the cylinder in angle."""
    share = (np.arange(count) + 0.5) / count
    if case == "cylinder":
        return np.array([-np.cos(share * np.pi / 2), np.sin(share * np.pi / 2)])
    if case == "ramp":
        return np.array([1.5 * share, np.maximum(1.5 * share - 0.5, 0) * np.tan(np.radians(mu[1]))])
    x = 3 * share - 1.5
    return np.array([x, mu[0] * np.exp(-25 * x**2)])


def read_wall(case: str, mu: np.ndarray, flow: su2.Flow) -> np.ndarray:
    """SU2's pressure at the points of `place_on_wall`."""
    (nodes, pressure), points = flow.wall, place_on_wall(case, mu)
    if case == "cylinder":
        return np.interp(*(np.arctan2(y, -x) for x, y in (points, nodes.T)), pressure)
    return np.interp(points[0], nodes[:, 0], pressure)


def find_true_wall(case: str, mu: np.ndarray, folder: Path) -> np.ndarray:
    """The best wall pressure known: the exact one, or SU2's on its finest grid."""
    if case != "ramp":
        return read_wall(case, mu, su2.solve(case, mu, FINEST, folder))
    return su2.find_pressure(exact.ramp(mu, *place_on_wall(case, mu)))


def measure_error(pressure: np.ndarray, truth: np.ndarray) -> float:
    return float(np.abs(pressure - truth).sum() / np.abs(truth).sum())


def read_figures(case: str, mu: np.ndarray, flow: su2.Flow) -> dict[str, float]:
    """What a case is judged by, apart from its wall pressure."""
    points, pressure = flow.wall
    if case == "ramp":
        return dict(zip(("force x", "force y"), su2.integrate_force(points, pressure)))
    if case == "bump":
        return {"shock": su2.locate_bump_shock(mu, points[:, 0], pressure)}
    axis = flow.points[0, ::-1, 0], flow.pressure[0, ::-1]
    return {"stagnation": pressure[0], "stand-off": su2.measure_stand_off(mu, *axis)}


def climb_ladder(case: str, folder: Path) -> list[tuple[int, float, float]]:
    """The cells, seconds and wall-pressure error of each run that no faster one beats."""
    mu, runs = choose_timed(case), []
    truth = find_true_wall(case, mu, folder)
    for cells in LADDER:
        for residual in RESIDUALS:
            flow = su2.solve(case, mu, cells, folder, residual)
            runs.append((cells, flow.seconds, measure_error(read_wall(case, mu, flow), truth)))
    return [run for run in runs if not any(t < run[1] and e <= run[2] for _, t, e in runs)]


def describe_reference(case: str, mu: np.ndarray, cells: int, folder: Path) -> list[str]:
    coarse, fine = (su2.solve(case, mu, n, folder) for n in (cells // 2, cells))
    change = measure_error(*(read_wall(case, mu, flow) for flow in (coarse, fine)))
    before, after = (read_figures(case, mu, flow) for flow in (coarse, fine))
    figures = ", ".join(f"{name} {after[name]:.4f} ({before[name]:.4f})" for name in after)
    row = [case, str(mu), str(cells), duration(fine.seconds), f"{fine.residual * cells**2:.0e}"]
    return [*row, f"{change:.2%}", figures]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="keeps the runs")
    folder = parser.parse_args().folder
    rows = [["case", "μ", "cells", "time", "residual", "change on the wall", "figures (on half)"]]
    rows.append(describe_reference("ramp", choose_timed("ramp"), FINE, folder))
    for case in ("bump", "cylinder"):
        rows += [describe_reference(case, mu, FINE, folder) for mu in choose_parameters(case)]
        rows.append(describe_reference(case, choose_timed(case), FINEST, folder))
    print(table(rows))
    rows = [["case", "cells", "time", "error in wall pressure"]]
    for case in COUNTS:
        ladder = sorted(climb_ladder(case, folder), key=lambda run: run[1])
        rows += [[case, str(cells), duration(t), f"{error:.1e}"] for cells, t, error in ladder]
    print(table(rows))


if __name__ == "__main__":
    main()
