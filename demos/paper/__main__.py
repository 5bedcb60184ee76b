"""Redraw the numerical figures of Taddei and Zhang (2020), and print the numbers behind them.

./run mpirun -n 2 python -m demos.paper
"""

from __future__ import annotations

import argparse
from itertools import chain
from pathlib import Path

from dolfinx_repod.law.steady import solve_steady_start
from dolfinx_repod.training.cluster.store import Store
from dolfinx_repod.training.cluster.team import Team
from dolfinx_repod.training.keywords import parse_options
from dolfinx_repod.training.solver import Solver, discretise, statement_of

from . import compression, preset, projection, series
from .study import CASES, Study


def redraw(name: str, output: Path, store: Path | None, small: bool) -> None:
    law = CASES[name].law
    sizes = {"cells": 300, "samples": 9} if small else {}
    given = {"preset": "paper", "store": store, **sizes}
    options = parse_options(given, statement_of(law).problem.fields)
    scheme = discretise(solve_steady_start(statement_of(law)), options.scheme)
    with (
        Team(progress=True) as team,
        Solver(scheme, scheme.data_scales, team, Store(store)) as solver,
    ):
        study = Study(
            name, solver, options, unseen=3 if small else 20, most_modes=3 if small else 10
        )
        lines = chain(
            [f"\n== {name}: {len(study.plain.mesh)} cells, {len(study.plain)} snapshots =="],
            compression.report(study, output),
            preset.report(study),
            projection.report(study, output),
            series.report(study, output) if name == "burgers" else (),
        )
        for line in lines:
            if team.rank == 0:
                print(line, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser("python -m demos.paper", description=__doc__.split("\n")[0])
    parser.add_argument("--output", type=Path, default=Path(), help="the folder for the pictures")
    parser.add_argument("--store", type=Path, help="a folder that keeps snapshots between runs")
    parser.add_argument("--case", choices=list(CASES), help="one problem only")
    parser.add_argument("--small", action="store_true", help="a quick run on a coarse mesh")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name in [arguments.case] if arguments.case else CASES:
        redraw(name, arguments.output, arguments.store, arguments.small)


if __name__ == "__main__":
    main()
