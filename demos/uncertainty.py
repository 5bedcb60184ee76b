"""Bands for the level at a gauge, and the chance of passing a height, from 100,000 surges."""

import time

import common
import finite_volume
import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import binom

from dolfinx_repod.cases.shallow_water import law

GAUGE, HEIGHT = 5.0, 3.1
TIMES, SHARES = np.linspace(0, 3, 61), np.array([0.05, 0.5, 0.95])


def surges(count: int, seed: int) -> np.ndarray:
    """Each parameter is likeliest in the middle of its range."""
    low, high = law.bounds.T
    return low + (high - low) * np.random.default_rng(seed).beta(3, 3, (count, 2))


def verify(levels: np.ndarray, chance: float, tolerance: float) -> None:
    """Compare with 500 independent runs, whose order statistics give 99.9% sampling intervals."""
    runs = np.array(
        [finite_volume.shallow_water(mu, GAUGE, TIMES, 800)[:, 0] for mu in surges(500, 1)]
    )
    runs += finite_volume.bump(GAUGE)
    passed = np.mean(runs.max(axis=1) > HEIGHT)
    runs.sort(axis=0)
    low, high = (runs[rank.astype(int)] for rank in binom.interval(0.999, len(runs), SHARES))
    bands = np.quantile(levels, SHARES, axis=0)
    beyond = np.maximum(0, np.maximum(low - bands, bands - high)) / bands
    print(
        f"bands: {np.mean(beyond <= tolerance):.1%} of points within sampling error and tolerance"
    )
    print(f"       beyond sampling error by {beyond.mean():.1e} (mean), {beyond.max():.1e} at most")
    spread = np.sqrt(chance * (1 - chance) / len(runs))
    print(f"chance in the 500 runs: {passed:.1%}, with a standard error of {spread:.1%}")


chosen = common.arguments(
    __doc__, tolerance=2e-3, verify="also run the independent solver 500 times"
)
model = common.trained(law, "shallow_water", chosen)

start = time.perf_counter()
levels = model.solve(surges(100_000, 0))["surface"](GAUGE, TIMES)
peaks = levels.max(axis=1)
chance = float(np.mean(peaks > HEIGHT))
print(f"{len(levels):,} series took {time.perf_counter() - start:.1f} s")
print(f"the level at x = {GAUGE:g} m passes {HEIGHT} m with a chance of {chance:.1%}")
if chosen.verify:
    verify(levels, chance, chosen.tolerance)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
low, median, high = np.quantile(levels, SHARES, axis=0)
left.fill_between(TIMES, low, high, alpha=0.3, label="5% to 95%")
left.plot(TIMES, median, label="median")
left.axhline(HEIGHT, color="k", ls=":")
left.set(xlabel="t (s)", ylabel=f"level at x = {GAUGE:g} m")
left.legend()
right.semilogy(np.sort(peaks), 1 - np.arange(len(peaks)) / len(peaks))
right.axvline(HEIGHT, color="k", ls=":")
right.set(xlabel="height (m)", ylabel="chance of passing it")
common.save(figure, chosen, "uncertainty")
