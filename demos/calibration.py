"""Recover a surge's parameters, with intervals, from noisy gauges.

The depth h and the discharge q follow the shallow-water equations, on 0 < x < 25 and 0 < t < 3:

    ∂h/∂t + ∂q/∂x = 0,   ∂q/∂t + ∂(q²/h + gh²/2)/∂x = −gh b′,   b = −0.2 + exp(−(x − 10)⁴/8),
    q(0, t) = 4.4 (1 + surge · t · exp(−(t − 0.05)²/(2 width²))).

The flow starts steady, with q = 4.4 and critical at the bed's crest. The outlet is open.

The fit minimises Σ ((h − observed)/σ)² over three gauges and 60 times, where σ joins the gauges'
noise with the model's own error. The intervals come from the covariance (JᵀJ)⁻¹ of that fit.

Run it as `mpirun -n 2 python calibration.py`. Only `--verify` needs finite_volume.py beside it.
"""

import argparse
import time
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl
from scipy.optimize import least_squares
from scipy.stats import norm

import dolfinx_repod as repod

GRAVITY, DISCHARGE, CREST = 9.81, 4.4, 10.0
CRITICAL_DEPTH = (DISCHARGE**2 / GRAVITY) ** (1 / 3)


def bed(x):
    return -0.2 + ufl.exp(-0.125 * (x - CREST) ** 4)


def base_depth(x):
    """Bernoulli's h + q²/(2gh²) = energy: its slow root before the crest, its fast one after."""
    energy = 1.5 * CRITICAL_DEPTH + bed(CREST) - bed(x)
    angle = ufl.acos(ufl.max_value(-1, 1 - 6.75 * (CRITICAL_DEPTH / energy) ** 3))
    fast = ufl.conditional(ufl.gt(x, CREST), 1.0, 0.0)
    return energy / 3 * (1 + 2 * ufl.cos((angle - 2 * ufl.pi * fast) / 3))


def inflow(u, t, mu):
    surge = mu.surge * t * ufl.exp(-((t - 0.05) ** 2) / (2 * mu.width**2))
    return [u[0], DISCHARGE * (1 + surge)]


law = repod.Law(
    fields=["h", "q"],
    x=(0.0, 25.0),
    t=(0.0, 3.0),
    parameters={"surge": (2.0, 8.0), "width": (0.1, 0.2)},
    flux=lambda u, x, t, mu: [u[1], u[1] ** 2 / u[0] + GRAVITY * u[0] ** 2 / 2],
    source=lambda u, x, t, mu: [0, -GRAVITY * u[0] * bed(x).dx(0)],
    initial=lambda x, mu: [base_depth(x), DISCHARGE],
    left=inflow,
    right="open",
    derived={"surface": lambda u, x, t, mu: u[0] + bed(x)},
)

GAUGES, TIMES = np.array([[2.0], [7.0], [15.0]]), np.linspace(0.05, 3, 60)
NOISE = 0.01


def simulate_gauges(model, mu, independent):
    """Depths (gauges, times), from finite volumes or the full model. Put your own data here."""
    if not independent:
        return repod.solve(law, mu, like=model, comm=MPI.COMM_SELF)["h"](GAUGES, TIMES)
    import finite_volume

    return finite_volume.shallow_water(mu, GAUGES, TIMES, cells=1600)[..., 0]


def estimate_deviations(model, mu, observed):
    """The gauges' noise, and the model's own error: in the depth, and in the time of a front."""
    solution = model.solve(mu)
    lag = 5 * solution.error_estimate * TIMES[-1]
    before, after = (solution["h"](GAUGES, np.clip(TIMES + s, 0, TIMES[-1])) for s in (-lag, lag))
    return np.hypot(np.hypot(NOISE, solution.error_estimate) * observed, after - before)


def calibrate(model, observed):
    """The best parameters, and the half widths of intervals that hold both with a chance of 95%."""
    candidates = np.random.default_rng(2020).uniform(*model.bounds.T, (300, 2))
    depths = model.solve(candidates, method="regression")["h"](GAUGES, TIMES)
    mu = candidates[np.abs(depths / observed - 1).sum(axis=(1, 2)).argmin()]
    for _ in range(2):  # the deviations depend on where the fronts are
        scale = estimate_deviations(model, mu, observed).reshape(-1, 1)
        fit = least_squares(
            lambda mu, s: (model.solve(mu)["h"](GAUGES, TIMES) - observed).ravel() / s[:, 0],
            mu,
            lambda mu, s: model.solve(mu)["h"].jacobian(GAUGES, TIMES).reshape(-1, 2) / s,
            bounds=model.bounds.T,
            x_scale=np.ptp(model.bounds, axis=1),
            ftol=1e-4,
            args=(scale,),
        )
        mu = fit.x
    return mu, norm.ppf(1 - 0.05 / 4) * np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("--tolerance", type=float, default=2e-3, help="default: %(default)s")
    parser.add_argument("--output", type=Path, default=Path(), help="the folder for results")
    parser.add_argument("--model", type=Path, help="use this saved model, and skip the training")
    parser.add_argument("--verify", action="store_true", help="20 trials on finite volumes")
    chosen = parser.parse_args()
    chosen.output.mkdir(parents=True, exist_ok=True)
    model = repod.load(chosen.model) if chosen.model else repod.train(law, chosen.tolerance)
    if MPI.COMM_WORLD.rank:  # all ranks train, but queries need only one
        return
    if not chosen.model:
        model.save(chosen.output / "shallow_water.h5")
    print(model, end="\n\n")

    trials, rng = 20 if chosen.verify else 4, np.random.default_rng(0)
    truths = np.random.default_rng(1).uniform(*model.bounds.T, (trials, 2))
    found, widths, seconds = np.zeros((trials, 2)), np.zeros((trials, 2)), np.zeros(trials)
    for trial, truth in enumerate(truths):
        depths = simulate_gauges(model, truth, chosen.verify)
        observed = depths * (1 + NOISE * rng.standard_normal(depths.shape))
        start = time.perf_counter()
        found[trial], widths[trial] = calibrate(model, observed)
        seconds[trial] = time.perf_counter() - start
    inside = (np.abs(found - truths) <= widths).all(axis=1).sum()
    print(f"both true parameters lie inside their 95% intervals in {inside} of {trials} trials")
    print(f"a trial takes {seconds.mean():.2f} s on average and {seconds.max():.2f} s at most")

    figure, axes = plt.subplots(1, 3, figsize=(13, 3.6), layout="constrained")
    fine = np.linspace(0, 3, 600)
    for x, series in zip(GAUGES[:, 0], observed):
        [dots] = axes[0].plot(TIMES, series, ".", label=f"x = {x:g} m")
        axes[0].plot(fine, model.solve(found[-1])["h"](x, fine), color=dots.get_color(), lw=1)
    axes[0].set(xlabel="t (s)", ylabel="depth (m)", title="the last trial's gauges and fit")
    axes[0].legend()
    for k, ax in enumerate(axes[1:]):
        ax.errorbar(truths[:, k], found[:, k], widths[:, k], fmt="o", ms=3)
        ax.plot(model.bounds[k], model.bounds[k], "k:")
        ax.set(xlabel=f"true {model.parameters[k]}", ylabel="recovered, with its interval")
    figure.savefig(chosen.output / "calibration.png", dpi=90)
    print(f"\nWrote {chosen.output / 'calibration.png'}")


if __name__ == "__main__":
    main()
