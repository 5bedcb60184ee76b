"""Steady flow through a Laval nozzle, with a shock behind the throat, against the exact solution.

Euler's equations in a duct of cross-section A(x) = 1 + flare · (x − 1)², for 0 < x < 2.5, are

    ∂(ρv)/∂x = −ρv A′/A,   ∂(ρv² + p)/∂x = −ρv² A′/A,   ∂((E + p) v)/∂x = −(E + p) v A′/A.

A reservoir at the pressure 1 and density 1 feeds it. The parameters are flare in (0.8, 1.2), and
the outlet's pressure in (0.6, 0.85). Run it as `mpirun -n 2 python nozzle.py`.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq

import dolfinx_repod as repod
from dolfinx_repod.equations import Euler

gas = Euler(1)


def area(x, flare):
    return 1 + flare * (x - 1) ** 2


def source(u, x, mu):
    mass, momentum, energy = gas.flux(u)
    widening = area(x, mu.flare).dx(0) / area(x, mu.flare)
    return [-widening * carried for carried in (mass, momentum - gas.pressure(u), energy)]


law = repod.SteadyLaw(
    fields=gas.fields,
    x=(0.0, 2.5),
    parameters={"flare": (0.8, 1.2), "outlet": (0.6, 0.85)},
    flux=gas.flux,
    source=source,
    left=gas.total_pressure_inlet(pressure=1.0, density=1.0),
    right=gas.pressure_outlet(lambda mu: mu.outlet),
    guess=lambda x, mu: gas.conserved(1.0, 0.1, 1.0),
    derived=gas.derived,
)


def find_mach(ratio, supersonic):
    """The Mach number of an isentropic stream whose area is `ratio` times its sonic area."""
    bracket = (1, 10) if supersonic else (1e-3, 1)
    return brentq(lambda m: ((5 + m * m) / 6) ** 3 / m - max(ratio, 1), *bracket)


def exact(mu, x):
    """The Mach numbers at the points x, and the place of the shock."""
    flare, outlet = mu

    def kept(shock):
        """The share of the total pressure that a shock there leaves."""
        square = find_mach(area(shock, flare), True) ** 2
        return (6 * square / (square + 5)) ** 3.5 * (6 / (7 * square - 1)) ** 2.5

    def excess(shock):
        mach = find_mach(area(2.5, flare) * kept(shock), False)
        return kept(shock) / (1 + mach**2 / 5) ** 3.5 - outlet

    shock = brentq(excess, 1.0, 2.5)
    ratios = area(x, flare) * np.where(x > shock, kept(shock), 1.0)
    return np.array(list(map(find_mach, ratios, (x > 1) & (x < shock)))), shock


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("--tolerance", type=float, default=1e-3, help="default: %(default)s")
    parser.add_argument("--output", type=Path, default=Path(), help="the folder for results")
    parser.add_argument("--model", type=Path, help="use this saved model, and skip the training")
    chosen = parser.parse_args()
    chosen.output.mkdir(parents=True, exist_ok=True)
    model = repod.load(chosen.model) if chosen.model else repod.train(law, chosen.tolerance)
    if MPI.COMM_WORLD.rank:  # all ranks train, but queries need only one
        return
    if not chosen.model:
        model.save(chosen.output / "nozzle.h5")
    print(model, end="\n\n")

    x, (figure, ax) = np.linspace(0, 2.5, 5001), plt.subplots(figsize=(7, 4), layout="constrained")
    print(f"{'flare':>8}{'outlet':>8}{'shock':>9}{'exact':>9}{'peak Mach':>11}{'exact':>9}")
    for mu in ([1.13, 0.82], [0.87, 0.77], [1.04, 0.7], [0.93, 0.62]):
        mach, (truth, shock) = model.solve(mu)["mach"](x), exact(mu, x)
        found = x[np.flatnonzero(mach > 1)[-1]]
        print(f"{mu[0]:8}{mu[1]:8}{found:9.4f}{shock:9.4f}{mach.max():11.3f}{truth.max():9.3f}")
        ax.plot(x, mach, label=f"flare {mu[0]}, outlet {mu[1]}")
        ax.plot(x[::100], truth[::100], "k.", markersize=3)
    ax.set(xlabel="x", ylabel="Mach number", title="the model; the dots are exact")
    ax.legend()
    figure.savefig(chosen.output / "nozzle.png", dpi=80)
    print(f"\nWrote {chosen.output / 'nozzle.png'}")


if __name__ == "__main__":
    main()
