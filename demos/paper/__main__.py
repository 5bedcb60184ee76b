"""Redraw the numerical figures of Taddei and Zhang (2020), and print the numbers behind them.

    mpirun -n 2 python -m demos.paper

laws.py has the equations. A copy of this folder runs as `python -m paper`.
"""

from __future__ import annotations

import argparse
from itertools import chain
from pathlib import Path

from mpi4py import MPI

from . import compression, preset, projection, series
from .study import CASES, Study
from .variants import sweep

SMALL = {"cells": 300, "samples": 9, "unseen": 3, "modes": 3}


def redraw(study: Study, output: Path) -> None:
    results = sweep(study)
    if MPI.COMM_WORLD.rank:
        return
    cells, samples = len(study.plain.nodes), len(study.samples)
    for line in chain(
        [f"\n== {study.name}: {cells} cells, {samples} snapshots =="],
        compression.report(study, output),
        preset.report(study),
        projection.report(study, results, output),
        series.report(study, output) if study.name == "burgers" else (),
    ):
        print(line, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser("python -m demos.paper", description=__doc__.split("\n")[0])
    parser.add_argument("--output", type=Path, default=Path(), help="the folder for the pictures")
    parser.add_argument("--store", type=Path, help="keeps the snapshots; default: OUTPUT/snapshots")
    parser.add_argument("--case", choices=list(CASES), help="one problem only")
    parser.add_argument("--cells", type=int, help="of the mesh; default: the paper's")
    parser.add_argument("--samples", type=int, help="training snapshots; default: the paper's")
    parser.add_argument("--unseen", type=int, help="parameters to measure errors at; default: 20")
    parser.add_argument("--modes", type=int, help="the largest N of a projection; default: 10")
    parser.add_argument("--small", action="store_true", help=f"a quick run, with {SMALL}")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    given = {name: value for name in SMALL if (value := getattr(arguments, name)) is not None}
    sizes = (SMALL if arguments.small else {}) | given
    store = arguments.store or arguments.output / "snapshots"
    for name in [arguments.case] if arguments.case else CASES:
        redraw(Study(name, store, **sizes), arguments.output)


if __name__ == "__main__":
    main()
