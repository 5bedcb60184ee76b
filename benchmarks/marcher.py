"""Time the generated marcher against the hand-written solvers, at equal error.

Each solver runs on a ladder of grids, and is timed on the grid that has the wanted error by
interpolation, with its start and its reading of 20,000 points. Compilation is left out for both.
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
from measuring import duration, grid, law_of, mean_error, ratio, table, time_in_turns, unseen
from peers import compiled
from threadpoolctl import threadpool_limits

import dolfinx_repod as repod
from dolfinx_repod.cases import exact

ERRORS = {
    "burgers": [1e-3, 3e-4, 1e-4],
    "shallow_water": [1e-3, 3e-4],
    "shock_reflection": [3e-2, 1e-2],
}
PARAMETERS = 3

Solver = Callable[[np.ndarray, int], np.ndarray]


def match(solver: Solver, mu: np.ndarray, truth: np.ndarray, errors: list[float]) -> np.ndarray:
    """The cells that give each of the `errors`."""
    cells, curve = 32, []
    solver(mu[0], cells)
    while not curve or curve[-1][0] > min(errors):
        error = mean_error(np.array([solver(row, cells) for row in mu]), truth)
        curve.append((error, cells))
        cells = round(cells * 2**0.5)
    found, counts = np.array(curve[::-1]).T
    return np.exp(np.interp(np.log(errors), np.log(found), np.log(counts))).round().astype(int)


def time_runs(solvers: list[Solver], cells: np.ndarray, mu: np.ndarray) -> list[float]:
    """The least seconds of a run of each solver, on its own `cells`."""

    def run(solver: Solver, count: int) -> list[np.ndarray]:
        return [solver(row, count) for row in mu]

    jobs = {str(k): (partial(run, *pair), len(mu)) for k, pair in enumerate(zip(solvers, cells))}
    return [*time_in_turns({"runs": jobs})["runs"].values()]


def compare(case: str) -> list[list[str]]:
    law = law_of(case)
    marcher, mu = repod.Marcher(law), unseen(law, PARAMETERS)
    x, t = grid(law)

    def peer(row: np.ndarray, cells: int) -> np.ndarray:
        return compiled.SOLVERS[case](row, cells, x, t)

    def ours(row: np.ndarray, cells: int) -> np.ndarray:
        return marcher.run(row, x, t, cells=cells)

    true = partial(peer, cells=12_800) if case == "shallow_water" else None
    truth = np.array([true(row) if true else getattr(exact, case)(row, x, t) for row in mu])
    grids = np.transpose([match(solver, mu, truth, ERRORS[case]) for solver in (ours, peer)])
    times = [time_runs([ours, peer], cells, mu) for cells in grids]
    return [
        [case, f"{error:g}", str(n), duration(a), str(m), duration(b), ratio(a / b)]
        for error, (n, m), (a, b) in zip(ERRORS[case], grids, times)
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(ERRORS))
    with threadpool_limits(1):
        rows = [row for case in parser.parse_args().cases for row in compare(case)]
    print(table([["case", "error", "cells", "marcher", "cells", "by hand", "ratio"], *rows]))
