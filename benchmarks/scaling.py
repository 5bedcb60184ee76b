"""How the costs grow: with the mesh, the batch, the ranks and the snapshots. On Burgers."""

import argparse
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from measuring import duration, law_of, seconds, table, unseen

import dolfinx_repod as repod
from dolfinx_repod import reduction

X, T = np.random.default_rng(0).random((2, 10)) * [[1.0], [0.8]]
STAGES = ("register", "pod", "regress", "empirical_test_space", "empirical_quadrature")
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


def train_uniform(cells: int, samples: int, **options) -> repod.Model:
    """Four modes on a uniform mesh, from snapshots that are solved only once."""
    fixed = {"modes": 4, "solve_again": False, "progress": False}
    return repod.train(law_of("burgers"), cells=cells, samples=samples, **fixed, **options)


def by_mesh() -> list[str]:
    """As many modes and sampled cells, on a mesh with sixteen times the cells."""

    def sample_twenty(constraints, **_):
        return reduction.empirical_quadrature(constraints, tolerance=0.0, most=20)

    # With a quadrature tolerance, training keeps the first quadrature that it gets.
    options = {"quadrature_tolerance": 1e-6, "stages": {"empirical_quadrature": sample_twenty}}
    models = [train_uniform(cells, 9, **options) for cells in (200, 3200)]
    mu = unseen(models[0], 20)
    coarse, fine = (
        seconds(lambda m=m: [m.solve(row)(X, T) for row in mu], 3.0) / len(mu) for m in models
    )
    return ["one query, 16 times the cells", f"{duration(coarse)} to {duration(fine)}"]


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


def time_stages(samples: int) -> dict[str, float]:
    """The CPU time that a training spends in each stage that it lets a user replace."""
    times = dict.fromkeys(STAGES, 0.0)

    def timed(name: str):
        def stage(*arguments, **options):
            start = time.process_time()
            result = getattr(reduction, name)(*arguments, **options)
            times[name] += time.process_time() - start
            return result

        return stage

    train_uniform(500, samples, stages={name: timed(name) for name in STAGES})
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
    # These two start programs, so they come before a training starts MPI in this process.
    rows = [["job", "cost"], by_ranks(path), start_up(path), by_batch(model), by_mesh()]
    few, many = time_stages(20), time_stages(200)
    for name in few:
        rows.append(
            [f"`{name}`, 20 and 200 snapshots", f"{duration(few[name])} to {duration(many[name])}"]
        )
    (folder / "scaling.md").write_text(table(rows))
    print(table(rows))


if __name__ == "__main__":
    main()
