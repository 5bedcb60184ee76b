"""How the costs grow: with the mesh, the batch, the ranks and the snapshots. On Burgers."""

import argparse
import subprocess
import sys
import tempfile
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
from measuring import duration, seconds, table, unseen

import dolfinx_repod as repod
from dolfinx_repod.geometry import dg_fields, triangle
from dolfinx_repod.parameters import designs
from dolfinx_repod.reduction.basis import build_basis
from dolfinx_repod.reduction.estimating import build_estimator_residual
from dolfinx_repod.reduction.hyperreduction import build_dual_residual, hyperreduce
from dolfinx_repod.reduction.options import ReductionOptions
from dolfinx_repod.reduction.snapshots import Snapshots, render_image
from dolfinx_repod.registration.mapping import find_map

X, T = np.random.default_rng(0).random((2, 10)) * [[1.0], [0.8]]
SNAPSHOTS = """
import sys, time, numpy as np, dolfinx_repod as repod
from mpi4py import MPI
from dolfinx_repod.cases.burgers import law
model = repod.load(sys.argv[1])
mu = np.random.default_rng(0).uniform(*model.bounds.T, (40, 2))
repod.solve(law, mu[:2], like=model)
start = time.perf_counter()
repod.solve(law, mu, like=model)
if MPI.COMM_WORLD.rank == 0:
    print(time.perf_counter() - start)
"""


def by_mesh(model: repod.Model) -> list[str]:
    """The same modes and sampled cells, with every cell of the mesh cut in sixteen."""
    space = model._surrogate.space
    mesh = space.mesh.refine().refine()
    places = mesh.positions(triangle.cell_rule(space.degree)[0])
    modes = dg_fields.project(
        dg_fields.evaluate_points(space.mesh, space.modes, places), space.degree
    )
    fine = repod.Model(replace(model._surrogate, space=replace(space, mesh=mesh, modes=modes)))
    mu = unseen(model, 20)
    coarse_time, fine_time = (
        seconds(lambda m=m: [m.solve(row)(X, T) for row in mu], 3.0) / len(mu)
        for m in (model, fine)
    )
    return ["one query, 16 times the cells", f"{duration(coarse_time)} to {duration(fine_time)}"]


def by_batch(model: repod.Model) -> list[str]:
    small, large = unseen(model, 10_000), unseen(model, 1_000_000)
    each = [seconds(lambda mu=mu: model.solve(mu)(X, T)) / len(mu) for mu in (small, large)]
    tracemalloc.start()
    result = model.solve(large)(X, T)
    extra = (tracemalloc.get_traced_memory()[1] - result.nbytes) / 1e6
    tracemalloc.stop()
    text = f"{duration(each[0])} to {duration(each[1])} each; {extra:.0f} MB beyond the result"
    return ["a batch of 10,000, and of a million", text]


def by_ranks(path: Path) -> list[str]:
    command = [sys.executable, "-c", SNAPSHOTS, str(path)]
    one, two = (float(subprocess.check_output(["mpirun", "-n", n, *command])) for n in "12")
    return [
        "40 snapshots on one rank, and on two",
        f"{duration(one)} to {duration(two)}: {one / two:.2f} times faster",
    ]


def stage_times(model: repod.Model, count: int) -> dict[str, float]:
    """The stages after the solves, on snapshots that are the model's own answers."""
    source, settings, times = (
        model._surrogate,
        ReductionOptions.from_keywords({"modes": len(model.modes)}),
        {},
    )
    unit, space = designs.scatter_points(count, 2, 0), source.space
    states = np.moveaxis(space.modes @ source.state_fit(unit).T, -1, 0)
    moves = np.tensordot(source.map_fit(unit), space.map_modes, 1)
    snapshots = Snapshots(source.problem, space.mesh, space.scales, unit, states, moves)

    def timed(name, job):  # type: ignore[no-untyped-def]
        start = time.process_time()
        result = job()
        times[name] = time.process_time() - start
        return result

    images = timed(
        "sensors", lambda: np.array([render_image(snapshots.member(k), 128) for k in range(count)])
    )
    maps = timed("registration", lambda: find_map(images, unit, moves, settings.map, [0.01], 1e-4))
    found = timed("POD and regression", lambda: build_basis(snapshots, maps, settings.basis))
    dual = build_dual_residual(found, source.projection.residual.terms, settings.projection)
    found = timed(
        "test space and quadrature", lambda: hyperreduce(found, dual, settings.projection, 1e-4)
    )
    timed("error estimate", lambda: build_estimator_residual(found, dual))
    return times


def start_up(path: Path) -> list[str]:
    def wall(*words: str) -> float:
        times = []
        for _ in range(9):
            start = time.perf_counter()
            subprocess.run([sys.executable, *words], check=True, capture_output=True)
            times.append(time.perf_counter() - start)
        return float(np.median(times))

    with tempfile.TemporaryDirectory() as folder:
        flags = f"--mu 1.1 0.3 --grid 200 100 -o {folder}/out.npz".split()
        query = wall("-m", "dolfinx_repod", "query", str(path), *flags)
    imports = wall("-c", "import numpy, scipy, h5py")
    return [
        "`repod query`, and importing NumPy, SciPy and h5py",
        f"{duration(query)}, {duration(imports)}: {query / imports:.2f} times",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("results"), help="also keeps the model")
    folder = parser.parse_args().output
    path = folder / "burgers_0.001.h5"
    if not path.exists():  # in a process of its own, so that this one can still start mpirun
        folder.mkdir(parents=True, exist_ok=True)
        train = ["train", "burgers", "--tolerance", "1e-3", "-o", str(path)]
        subprocess.run([sys.executable, "-m", "dolfinx_repod", *train], check=True)
    model = repod.load(path)
    rows = [["job", "cost"], by_mesh(model), by_batch(model), by_ranks(path), start_up(path)]
    few, many = stage_times(model, 20), stage_times(model, 200)
    for name in few:
        rows.append(
            [f"{name}, 20 and 200 snapshots", f"{duration(few[name])} to {duration(many[name])}"]
        )
    (folder / "scaling.md").write_text(table(rows))
    print(table(rows))


if __name__ == "__main__":
    main()
