"""Recover a surge's parameters, with intervals, from noisy gauges made by an independent solver."""

import time

import common
import finite_volume
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import least_squares
from scipy.stats import norm

import dolfinx_repod as repod
from dolfinx_repod.cases.shallow_water import law

GAUGES, TIMES = np.array([[2.0], [7.0], [15.0]]), np.linspace(0.05, 3, 60)
NOISE, TRIALS = 0.01, 20


def deviations(model: repod.Model, mu: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The gauges' noise, and the model's own error: in the depth, and in the time of a front."""
    solution = model.solve(mu)
    lag = 5 * solution.error_estimate * TIMES[-1]
    before, after = (solution["h"](GAUGES, np.clip(TIMES + s, 0, TIMES[-1])) for s in (-lag, lag))
    return np.hypot(np.hypot(NOISE, solution.error_estimate) * observed, after - before)


def calibrate(model: repod.Model, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best parameters, and the half widths of intervals that hold both with a chance of 95%."""
    candidates = common.unseen(model, 300)
    depths = model.solve(candidates, method="regression")["h"](GAUGES, TIMES)
    mu = candidates[np.abs(depths / observed - 1).sum(axis=(1, 2)).argmin()]
    for _ in range(2):  # the deviations depend on where the fronts are
        scale = deviations(model, mu, observed).reshape(-1, 1)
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


chosen = common.arguments(__doc__, tolerance=2e-3)
model = common.trained(law, "shallow_water", chosen)

rng, truths = np.random.default_rng(0), common.unseen(model, TRIALS, seed=1)
found, widths, seconds = np.zeros((TRIALS, 2)), np.zeros((TRIALS, 2)), np.zeros(TRIALS)
for trial, truth in enumerate(truths):
    depths = finite_volume.shallow_water(truth, GAUGES, TIMES, cells=1600)[..., 0]
    observed = depths * (1 + NOISE * rng.standard_normal(depths.shape))
    start = time.perf_counter()
    found[trial], widths[trial] = calibrate(model, observed)
    seconds[trial] = time.perf_counter() - start
inside = (np.abs(found - truths) <= widths).all(axis=1)
print(f"both true parameters lie inside their 95% intervals in {inside.sum()} of {TRIALS} trials")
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
common.save(figure, chosen, "calibration")
