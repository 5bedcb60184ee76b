"""Time the generated marcher against the hand-written solvers, at equal error.

Each solver runs on a ladder of grids, and is timed on the grid that has the wanted error by
interpolation, with its start and its reading of 20,000 points. Compilation is left out for both.
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
from measuring import duration, grid, law_of, mean_error, ratio, seconds, table, unseen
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


def time_at(solver: Solver, mu: np.ndarray, truth: np.ndarray, errors: list[float]) -> np.ndarray:
    """The cells and the seconds of one run, at each of the `errors`: (n, 2)."""
    cells, curve = 32, []
    solver(mu[0], cells)
    while not curve or curve[-1][0] > min(errors):
        error = mean_error(np.array([solver(row, cells) for row in mu]), truth)
        curve.append((error, cells))
        cells = round(cells * 2**0.5)
    found, counts = np.array(curve[::-1]).T
    wanted = np.exp(np.interp(np.log(errors), np.log(found), np.log(counts))).round().astype(int)
    each = (seconds(lambda n=n: [solver(row, n) for row in mu], 0.2) / len(mu) for n in wanted)
    return np.array([*zip(wanted, each)])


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
    results = [time_at(solver, mu, truth, ERRORS[case]) for solver in (ours, peer)]
    return [
        [case, f"{error:g}", f"{n:.0f}", duration(a), f"{m:.0f}", duration(b), ratio(a / b)]
        for error, (n, a), (m, b) in zip(ERRORS[case], *results)
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(ERRORS))
    with threadpool_limits(1):
        rows = [row for case in parser.parse_args().cases for row in compare(case)]
    print(table([["case", "error", "cells", "marcher", "cells", "by hand", "ratio"], *rows]))
