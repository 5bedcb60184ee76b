"""Bands for the level at a gauge, and the chance of passing a height, from 100,000 surges.

The depth h and the discharge q follow the shallow-water equations, on 0 < x < 25 and 0 < t < 3:

    ∂h/∂t + ∂q/∂x = 0,   ∂q/∂t + ∂(q²/h + gh²/2)/∂x = −gh b′,   b = −0.2 + exp(−(x − 10)⁴/8),
    q(0, t) = 4.4 (1 + surge · t · exp(−(t − 0.05)²/(2 width²))).

The flow starts steady, with q = 4.4 and critical at the bed's crest. The outlet is open.

Each parameter has a Beta(3, 3) distribution over its range. The bands are Monte Carlo quantiles of
the level h + b at the gauge.

Run it as `mpirun -n 2 python uncertainty.py`. Only `--verify` needs finite_volume.py beside it.
"""

import argparse
import time
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl
from scipy.stats import binom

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

GAUGE, HEIGHT = 5.0, 3.1
TIMES, SHARES = np.linspace(0, 3, 61), np.array([0.05, 0.5, 0.95])


def sample_surges(count, seed):
    """Each parameter is likeliest in the middle of its range."""
    low, high = law.bounds.T
    return low + (high - low) * np.random.default_rng(seed).beta(3, 3, (count, 2))


def verify(levels, chance, tolerance):
    """Compare with 500 independent runs, whose order statistics give 99.9% sampling intervals."""
    import finite_volume

    runs = np.array(
        [finite_volume.shallow_water(mu, GAUGE, TIMES, 800)[:, 0] for mu in sample_surges(500, 1)]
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


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("--tolerance", type=float, default=2e-3, help="default: %(default)s")
    parser.add_argument("--output", type=Path, default=Path(), help="the folder for results")
    parser.add_argument("--model", type=Path, help="use this saved model, and skip the training")
    parser.add_argument("--verify", action="store_true", help="compare with finite volumes")
    chosen = parser.parse_args()
    chosen.output.mkdir(parents=True, exist_ok=True)
    model = repod.load(chosen.model) if chosen.model else repod.train(law, chosen.tolerance)
    if MPI.COMM_WORLD.rank:  # all ranks train, but queries need only one
        return
    if not chosen.model:
        model.save(chosen.output / "shallow_water.h5")
    print(model, end="\n\n")

    start = time.perf_counter()
    levels = model.solve(sample_surges(100_000, 0))["surface"](GAUGE, TIMES)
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
    figure.savefig(chosen.output / "uncertainty.png", dpi=90)
    print(f"\nWrote {chosen.output / 'uncertainty.png'}")


if __name__ == "__main__":
    main()
