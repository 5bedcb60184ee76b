"""SU2's runs of a transonic NACA 0012, fitted from its own files: errors, and a query's speed.

The runs are kept in the output folder. SU2 is installed as peers/su2.py says.
"""

import argparse
import os
import subprocess
import time
from pathlib import Path

import numpy as np
from measuring import duration, ratio, seconds, table
from peers import su2
from scipy.interpolate import RBFInterpolator

import dolfinx_repod as repod

RANGES = {"mach": (0.72, 0.85), "angle": (0.0, 2.5)}
LOW, HIGH = np.transpose([*RANGES.values()])
FIELDS = ["Density", "Momentum", "Energy"]
SETTINGS = su2.SETTINGS | {
    "CONV_NUM_METHOD_FLOW": "JST",
    "CFL_NUMBER": 1000,
    "CENTRAL_JACOBIAN_FIX_FACTOR": 2,
    "MARKER_EULER": "(airfoil)",
    "MARKER_FAR": "(far)",
    "MESH_FILENAME": "../naca.su2",
    "OUTPUT_FILES": "(RESTART_ASCII, PARAVIEW)",
    "VOLUME_FILENAME": "flow",
    "CONV_RESIDUAL_MINVAL": -9,
    "ITER": su2.MOST_STEPS,
}


def write_mesh(path: Path) -> None:
    """Triangles that grow from the wall to a circle of 20 chords."""
    import gmsh

    x = np.sin(np.linspace(0, np.pi / 2, 100)) ** 2
    y = 0.6 * (0.2969 * np.sqrt(x) + np.polyval([-0.1036, 0.2843, -0.3516, -0.126, 0], x))
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    shapes = gmsh.model.occ
    ends = [shapes.addPoint(end, 0, 0) for end in (0, 1)]
    sides = (
        [shapes.addPoint(a, sign * b, 0) for a, b in zip(x[1:-1], y[1:-1])] for sign in (1, -1)
    )
    wall = [shapes.addSpline([ends[0], *side, ends[1]]) for side in sides]
    far = [shapes.addCircle(0.5, 0, 0, 20)]
    air = [shapes.addPlaneSurface([shapes.addCurveLoop(far), shapes.addCurveLoop(wall)])]
    shapes.synchronize()
    for dimension, tags, name in ((1, wall, "airfoil"), (1, far, "far"), (2, air, "air")):
        gmsh.model.addPhysicalGroup(dimension, tags, name=name)

    def choose_size(_: int, __: int, a: float, b: float, *___: float) -> float:
        to_ends, to_chord = np.hypot(0.5 - abs(a - 0.5), b), np.hypot(a - np.clip(a, 0, 1), b)
        return min(0.003 + 0.12 * to_ends, 0.008 + 0.045 * to_chord + 0.1 * max(to_chord - 0.4, 0))

    gmsh.model.mesh.setSizeCallback(choose_size)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.model.mesh.generate(2)
    gmsh.write(str(path))
    gmsh.finalize()


def run(mu: np.ndarray, folder: Path, again: bool = False) -> tuple[Path, float]:
    """The run's folder, and the CPU seconds that it took just now."""
    own, before = folder / f"{mu[0]:.6f}_{mu[1]:.6f}", os.times().children_user
    if again or not (own / "flow.vtu").exists():
        own.mkdir(exist_ok=True)
        settings = SETTINGS | {"MACH_NUMBER": mu[0], "AOA": mu[1]}
        (own / "flow.cfg").write_text("".join(f"{k}= {v}\n" for k, v in settings.items()))
        subprocess.run([su2.find_program(), "flow.cfg"], cwd=own, capture_output=True, check=True)
    if np.loadtxt(own / "history.csv", delimiter=",", skiprows=1)[-1, 3] > -8.5:
        raise SystemExit(f"SU2 did not converge in {own}")
    return own, os.times().children_user - before


def find_cp(u: np.ndarray, x: object, y: object, mu: np.ndarray) -> np.ndarray:
    pressure = 0.4 * (u[3] - (u[1] ** 2 + u[2] ** 2) / (2 * u[0]))
    return (pressure - 1 / su2.GAMMA) / (mu[0] ** 2 / 2)


def read_states(mu: np.ndarray, folder: Path) -> np.ndarray:
    """(runs, points, 4), from SU2's restart files, and so not by the package."""
    paths = (run(row, folder)[0] / "end.csv" for row in mu)
    return np.array([np.loadtxt(z, delimiter=",", skiprows=1, usecols=range(3, 7)) for z in paths])


def fit(mu: np.ndarray, folder: Path) -> tuple[repod.Model, float]:
    paths, start = [run(row, folder)[0] / "flow.vtu" for row in mu], time.process_time()
    options = {"parameters": RANGES, "fields": FIELDS, "derived": {"cp": find_cp}}
    return repod.fit(mu, paths, mesh=folder / "naca.su2", **options), time.process_time() - start


def compare(model: repod.Model, tests: np.ndarray, folder: Path) -> list[str]:
    """The errors of cp on the wall and everywhere, and of the force: ours, and plain POD's."""
    mu, (points, edges) = (
        model.training["samples"],
        (model.mesh.points, model.mesh.sides["airfoil"]),
    )
    plain = RBFInterpolator((mu - LOW) / (HIGH - LOW), read_states(mu, folder), kernel="cubic")
    states = read_states(tests, folder), model.solve(tests).on_mesh()
    states += (plain((tests - LOW) / (HIGH - LOW)),)
    truth, *found = (find_cp(u.T, None, None, tests.T) for u in states)
    normals = np.diff(points[edges], axis=1)[:, 0] @ [[0, -1], [1, 0]]
    normals *= np.sign(normals[:, 1:] * points[edges, 1].sum(axis=1, keepdims=True))
    errors = []
    for miss in found - truth:
        parts = (np.unique(edges), np.s_[:])
        errors.append(
            [(abs(miss[z]).sum(axis=0) / abs(truth[z]).sum(axis=0)).mean() for z in parts]
        )
        errors[-1].append(np.linalg.norm(miss[edges].mean(axis=1).T @ normals, axis=1).mean())
    return [f"{ours:.1e}; {theirs:.1e}" for ours, theirs in zip(*errors)]


def time_queries(model: repod.Model, mu: np.ndarray, folder: Path) -> list[list[str]]:
    x, y = model.mesh.centres[::2].T

    def ask_wall(solution: repod.Solution) -> object:
        cp = solution["cp"]
        return cp.along("airfoil"), cp.force("airfoil"), cp.moment("airfoil")

    questions = {
        "the wall's pressure, force and moment": ask_wall,
        f"all fields on the mesh of {len(model.mesh.points):,} points": repod.Solution.on_mesh,
        f"all fields at {len(x):,} other points, again": lambda solution: solution(x, y),
    }
    rows, cost = [], min(run(mu, folder, again=True)[1] for _ in range(2))
    for label, ask in questions.items():
        times = [seconds(lambda z=z, ask=ask: ask(z.solve(mu))) for z in (model, model.compile())]
        rows.append([label, *map(duration, (*times, cost)), ratio(cost / times[1])])
    return [["query", "NumPy", "compiled", "SU2", "speed-up"], *rows]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("results"), help="keeps the runs")
    (folder := parser.parse_args().output / "airfoil").mkdir(parents=True, exist_ok=True)
    if not (folder / "naca.su2").exists():
        write_mesh(folder / "naca.su2")
    tests, mu = np.random.default_rng(6).uniform(LOW, HIGH, (8, 2)), repod.design(RANGES, 9)
    rows = [["runs", "wall", "field", "force", "fit"]]
    for label, more in (("9 designed", 7), ("and 7 suggested", 9), ("and 9 more", 1)):
        model, cost = fit(mu, folder)
        rows.append([label, *compare(model, tests, folder), duration(cost)])
        mu = np.vstack([mu, model.suggest(more)])
    print(table(rows), table(time_queries(model, (LOW + HIGH) / 2, folder)), sep="\n")
