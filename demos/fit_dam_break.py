"""Fit a model in (x, y, t) to nine PyClaw runs of PDEBench's radial dam break.

PyClaw solves the shallow water equations with g = 1 on [-2.5, 2.5]², for 0 < t < 1:

    ∂h/∂t + div(h v) = 0,   ∂(h v)/∂t + div(h v ⊗ v + g h² I / 2) = 0.

The water starts at rest, 2 deep within a radius between 0.3 and 0.7, and 1 deep outside.
`fit` sees only the depth, on 128 × 128 cells in 101 frames. The same call with registration=False
is POD with radial basis functions. This needs `pip install clawpack`, which compiles with gfortran.

PDEBench starts each cell from the depth at its centre, so its dam is a staircase that jumps as the
radius grows. No model that is smooth in the radius can follow that; --averaged gives a round dam.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import dolfinx_repod as repod

CELLS, TIMES = 128, np.linspace(0, 1, 101)
X = 5 * (np.arange(CELLS) + 0.5) / CELLS - 2.5


def march(radius: float) -> np.ndarray:
    """The depth (x, y, t), with PDEBench's scheme."""
    try:
        from clawpack import pyclaw, riemann
    except ModuleNotFoundError:
        raise SystemExit("this demo needs PyClaw: pip install clawpack") from None

    solver = pyclaw.ClawSolver2D(riemann.shallow_roe_with_efix_2D)
    solver.limiters, solver.all_bcs = pyclaw.limiters.tvd.MC, pyclaw.BC.extrap
    domain = pyclaw.Domain([-2.5, -2.5], [2.5, 2.5], [CELLS, CELLS])
    state = pyclaw.State(domain, 3)
    state.problem_data["grav"] = 1.0
    points = 5 * (np.arange(CELLS * POINTS) + 0.5) / (CELLS * POINTS) - 2.5
    inside = (np.hypot(points[:, None], points) <= radius).reshape(CELLS, POINTS, CELLS, POINTS)
    state.q[0], state.q[1:] = 1 + inside.mean(axis=(1, 3)), 0
    solution, frames = pyclaw.Solution(state, domain), [state.q[0].copy()]
    for time in TIMES[1:]:
        solver.evolve_to_time(solution, time)
        frames.append(solution.q[0].copy())
    return np.stack(frames, axis=-1).astype(np.float32)


def load_run(radius: float) -> np.ndarray:
    """A run is made once, and then stays on the disk until it is read."""
    path = output / "dam_break" / f"radius_{radius:.4f}_points_{POINTS}.npy"
    if not path.exists():
        np.save(path, march(radius))
    return np.load(path, mmap_mode="r")


def predict(model: repod.Model, radius: float) -> np.ndarray:
    return model.solve([radius])["h"](*np.ix_(X, X, TIMES))


def measure_error(found: np.ndarray, run: np.ndarray) -> float:
    """The relative L² error of each frame, averaged over the frames."""
    return np.mean(np.linalg.norm(found - run, axis=(0, 1)) / np.linalg.norm(run, axis=(0, 1)))


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", type=Path, default=Path("."), help="the folder for results")
parser.add_argument("--averaged", action="store_true", help="start from the cells' mean depths")
arguments = parser.parse_args()
output, POINTS = arguments.output, 16 if arguments.averaged else 1
(output / "dam_break").mkdir(parents=True, exist_ok=True)

radii = np.linspace(0.3, 0.7, 9)
runs = [load_run(radius) for radius in radii]
names = {"parameters": ["radius"], "fields": ["h"]}
models = {
    "registered": repod.fit(radii, X, TIMES, runs, y=X, **names),
    "POD and RBF": repod.fit(radii, X, TIMES, runs, y=X, registration=False, **names),
}
models["registered"].save(output / "fit_dam_break.h5")
print(models["registered"])

unseen = np.random.default_rng(0).uniform(0.3, 0.7, 8).round(4)
print(f"\nrelative L² error of the depth at {len(unseen)} unseen radii, averaged over the frames")
print("| model | mean | worst |\n| --- | --- | --- |")
for name, model in models.items():
    errors = [measure_error(predict(model, radius), load_run(radius)) for radius in unseen]
    print(f"| {name} | {np.mean(errors):.2e} | {np.max(errors):.2e} |")

radius, frame = unseen[np.abs(unseen[:, None] - radii).min(axis=1).argmax()], 60
truth = load_run(radius)[..., frame]
figure, (whole, cut, errors) = plt.subplots(1, 3, figsize=(12, 3.5), layout="constrained")
found = {name: predict(model, radius)[..., frame] for name, model in models.items()}
figure.colorbar(whole.pcolormesh(X, X, found["registered"].T))
whole.set(xlabel="x", ylabel="y", aspect=1, title=f"h at t = {TIMES[frame]:g}, radius {radius:g}")
cut.plot(X, truth[:, CELLS // 2], "k.", label="PyClaw")
for name, depth in found.items():
    cut.plot(X, depth[:, CELLS // 2], lw=1, label=name)
    errors.plot(X, (depth - truth)[:, CELLS // 2], lw=1)
cut.set(xlabel="x", xlim=(0, 2), title="along the x axis")
errors.set(xlabel="x", xlim=(0, 2), title="difference from PyClaw")
cut.legend()
figure.savefig(output / "fit_dam_break.png", dpi=90)
