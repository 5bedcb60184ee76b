"""Measure models of steady laws on Gmsh's triangles, and time the airfoil's queries against SU2.

The ramp and the cylinder are measured as in shapes.py, and times are CPU seconds on one core.
The airfoil is that of demos/transonic.py. Its truth is SU2 on a mesh with eight times the points,
unless finer runs are given.
"""

import argparse
import hashlib
import runpy
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import shapes
from measuring import (
    count_seconds,
    describe_cost,
    duration,
    ratio,
    seconds,
    table,
    train_once,
    unseen,
)
from peers import su2, unstructured_laws

import dolfinx_repod as repod

DEMO = runpy.run_path(str(Path(__file__).parents[1] / "demos" / "transonic.py"))
RUNS = {
    "ramp_fields": (unstructured_laws.ramp, 1e-2),
    "ramp": (unstructured_laws.ramp, {"pressure": 1e-3}),
    "cylinder": (unstructured_laws.cylinder, {"pressure": 5e-3}),
    "wedges": (unstructured_laws.wedges, {"pressure": 5e-2}),
    "airfoil": (DEMO["state_law"], None),
}
"""Each model's law and tolerance."""
SIZES, TRUE_SIZE = (1.5, 1.0, 0.6), 0.35
"""Of SU2's cells, over those of the demo's mesh."""
AIRFOIL = {
    "REF_DIMENSIONALIZATION": "FREESTREAM_PRESS_EQ_ONE",
    "MARKER_EULER": "(airfoil)",
    "MARKER_FAR": "(farfield)",
    "MARKER_PLOTTING": "(airfoil)",
    "MARKER_MONITORING": "(airfoil)",
    "CONV_NUM_METHOD_FLOW": "JST",
    "CENTRAL_JACOBIAN_FIX_FACTOR": 2,
    "CFL_NUMBER": 1000,
    "CONV_RESIDUAL_MINVAL": -7,
    "ITER": su2.MOST_STEPS,
    "OUTPUT_FILES": "(SURFACE_CSV)",
    "SURFACE_FILENAME": "surface_flow",
    "HISTORY_OUTPUT": "(ITER, RMS_RES, AERO_COEFF)",
}


def train(run: str) -> repod.Model:
    state, tolerance = RUNS[run]
    return repod.train(state(), tolerance, max_minutes=None)


def run_su2(mu: np.ndarray, size: float, folder: Path) -> dict[str, np.ndarray]:
    """The wall's `points` and `cp`, the `forces` lift and drag, and the `seconds`."""
    settings = su2.SETTINGS | AIRFOIL | {"MACH_NUMBER": mu[0], "AOA": mu[1]}
    text = "".join(f"{key}= {value}\n" for key, value in settings.items())
    path = folder / f"airfoil_{size}_{hashlib.sha256(text.encode()).hexdigest()[:12]}.npz"
    if not path.exists():
        with tempfile.TemporaryDirectory() as name:
            DEMO["write_mesh"](Path(name, "mesh.su2"), size)
            Path(name, "flow.cfg").write_text(text)
            before, command = count_seconds(), [su2.find_program(), "--threads", "1", "flow.cfg"]
            subprocess.run(command, cwd=name, capture_output=True, check=True)
            cost = count_seconds() - before
            wall = np.loadtxt(Path(name, "surface_flow.csv"), delimiter=",", skiprows=1)
            last = np.genfromtxt(Path(name, "history.csv"), delimiter=",", names=True)[-1]
        cp = (su2.find_pressure(wall[:, 3:7]) - 1) / (0.7 * mu[0] ** 2)
        folder.mkdir(parents=True, exist_ok=True)
        np.savez(path, points=wall[:, 1:3], cp=cp, forces=[last["CL"], last["CD"]], seconds=cost)
    return dict(np.load(path))


def compare_walls(points: np.ndarray, cp: np.ndarray, truth: dict[str, np.ndarray]) -> float:
    """The relative L¹ error over the points of the `truth`, which are matched by their angle."""
    ours, theirs = (np.arctan2(z[:, 1], z[:, 0] - 0.5) for z in (points, truth["points"]))
    found = np.interp(theirs, ours, cp, period=2 * np.pi)
    return np.abs(found - truth["cp"]).sum() / np.abs(truth["cp"]).sum()


def read_wall(solution: repod.Solution) -> tuple[np.ndarray, np.ndarray]:
    s = np.linspace(0, 1, 4001)
    return solution.side("airfoil", s), solution["cp"].along("airfoil", s)


def read_truths(path: Path) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
    """Runs in the terms of `run_su2`, from a file such as meshes.py reads, with their forces."""
    data = np.load(path)
    wall, forces = data["airfoil"], np.c_[data["cl_test"], data["cd_test"]]
    for mu, u, force in zip(data["mu_test"], data["u_test"], forces):
        cp = (su2.find_pressure(u[wall]) - 1) / (0.7 * mu[0] ** 2)
        yield mu, {"points": data["points"][wall], "cp": cp, "forces": force}


def measure_airfoil(model: repod.Model, folder: Path, path: Path | None) -> Iterator[shapes.Figure]:
    walls, forces = [], []
    own = ((mu, run_su2(mu, TRUE_SIZE, folder)) for mu in unseen(model, 3))
    for mu, truth in read_truths(path) if path else own:
        solution = model.solve(mu)
        walls.append(compare_walls(*read_wall(solution), truth))
        forces.append(abs(DEMO["stream"].coefficients(solution, "airfoil")[:2] - truth["forces"]))
    yield "wall pressure coefficient against SU2", walls
    yield "lift against SU2, absolute", [lift for lift, _ in forces]
    yield "drag against SU2, absolute", [drag for _, drag in forces]


def measure_wedges(model: repod.Model, folder: Path) -> Iterator[shapes.Figure]:
    """No shock reaches the diamond's front, so that bears the pressure behind an oblique shock."""
    misses, mu = [], unseen(model, 20)
    for (mach,), found in zip(mu, model.solve(mu)["pressure"](0.65, 0.73)):
        state = shapes.exact.ramp([mach, np.degrees(np.arctan(0.1))], 1.5, 0.11)
        misses.append(abs(found / su2.find_pressure(state) - 1))
    yield "pressure on the diamond's front against the exact one", misses


def time_airfoil(model: repod.Model, training: float, folder: Path) -> str:
    [mu], batch, fast = unseen(model, 1), unseen(model, 200), model.compile()

    def query(mu: np.ndarray) -> object:
        cp = fast.solve(mu, method="projection")["cp"]
        return cp.along("airfoil"), cp.force("airfoil")

    truth, runs = run_su2(mu, TRUE_SIZE, folder), [run_su2(mu, size, folder) for size in SIZES]
    error = compare_walls(*read_wall(fast.solve(mu, method="projection")), truth)
    rungs = [(float(z["seconds"]), compare_walls(z["points"], z["cp"], truth)) for z in runs]
    cost, text = shapes.find_equal_error(rungs, error)
    one, many = seconds(partial(query, mu)), seconds(partial(query, batch)) / len(batch)
    header = ["error on the wall", "a query: alone; in a batch", "SU2", "gain", "queries to repay"]
    times, gains = (
        "; ".join(z) for z in zip(*((duration(t), ratio(cost / t)) for t in (one, many)))
    )
    return table([header, [f"{error:.1e}", times, text, gains, ratio(training / (cost - one))]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", default=list(RUNS), help=", ".join(RUNS))
    parser.add_argument("--output", type=Path, default=Path("results"), help="keeps the models")
    parser.add_argument("--su2", type=Path, default=Path("results/su2"), help="keeps SU2's runs")
    parser.add_argument("--truth", type=Path, help="an .npz of finer runs of the airfoil")
    chosen = parser.parse_args()
    if unknown := set(chosen.runs) - set(RUNS):
        parser.error(f"there is no run {min(unknown)!r}; choose from {', '.join(RUNS)}")
    chosen.output.mkdir(parents=True, exist_ok=True)
    measures = {"ramp": shapes.measure_ramp, "cylinder": shapes.measure_cylinder}
    measures |= {"wedges": measure_wedges, "airfoil": partial(measure_airfoil, path=chosen.truth)}
    rows, timing = [["model", "figure", "mean, worst"]], ""
    for run in chosen.runs:
        model, used = train_once(chosen.output / f"unstructured_{run}.h5", partial(train, run))
        rows.append([f"`{run}`", "training", describe_cost(used)])
        for name, values in measures[run.partition("_")[0]](model, chosen.su2):
            rows.append(["", name, f"{np.mean(values):.1e}, {np.max(values):.1e}"])
        if run == "airfoil":
            timing = time_airfoil(model, used["seconds"], chosen.su2)
    print(table(rows), timing, sep="\n")


if __name__ == "__main__":
    main()
