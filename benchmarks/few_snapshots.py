"""Regression, projection and the map solved online, from 5 and from 9 snapshots."""

import argparse
import warnings
from functools import partial

import numpy as np
from measuring import law_of, table

import dolfinx_repod as repod
from dolfinx_repod.cases import exact

CROSS = [[0.5, 0.5], [0, 0], [0, 1], [1, 0], [1, 1]]
DESIGNS = [CROSS, [*CROSS, [0.5, 0], [0.5, 1], [0, 0.5], [1, 0.5]]]


def row(case: str, design: list[list[float]]) -> list[str]:
    law = law_of(case)
    low, high = law.bounds.T
    with warnings.catch_warnings(action="ignore", category=repod.AccuracyWarning):
        samples = low + (high - low) * np.array(design)
        model = repod.train(law, 1e-3, samples=samples, joint=True, max_cells=2000, progress=False)
    mu = np.random.default_rng(6).uniform(low, high, (10, 2))

    def error(method: str) -> str:
        solved = model.solve(mu, method=method, on_failure="mark")
        rows = np.flatnonzero(solved.ok)
        errors = [repod.error(solved.row(k), partial(getattr(exact, case), mu[k])) for k in rows]
        return f"{np.mean(errors):.1e}" + (
            "" if solved.ok.all() else f" ({len(mu) - len(rows)} failed)"
        )

    return [f"`{case}`", str(len(design)), *map(error, ("regression", "projection", "joint"))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["burgers", "burgers_source"])
    rows = [row(case, design) for case in parser.parse_args().cases for design in DESIGNS]
    print(table([["case", "snapshots", "regression", "projection", "map solved online"], *rows]))
