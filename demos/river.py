"""From a table of surveyed sections to calibrated flood levels.

    ∂A/∂t + ∂Q/∂x = 0,   ∂Q/∂t + ∂(Q²/A)/∂x + gA ∂η/∂x = −gA Q|Q|/K².

The script makes up a survey of 10 km of river, and the marks that a flood left there. It then finds
the roughness of the channel and of its floodplains from those marks.
"""

import argparse
import os

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import least_squares

import dolfinx_repod as repod
from dolfinx_repod.equations import Channel

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", default=".", help="an existing folder for the files")
os.chdir(parser.parse_args().output)

HOUR, NOISE, TRUE = 3600.0, 0.02, [0.033, 0.071]
random = np.random.default_rng(0)

rows = []
for station in np.arange(0, 10001, 1000):
    width, left, right, bank = random.uniform([18, 40, 40, 2.2], [26, 90, 90, 2.8])
    offsets = np.cumsum([0, 10, left, 4, width, 4, right, 10])
    heights = 30 - station / 1500 + np.array([7, bank + 0.4, bank, 0, 0, bank, bank + 0.5, 7])
    rows += [(station, *point) for point in zip(offsets, heights)]
np.savetxt("sections.csv", rows, "%.2f", ",", header="chainage,offset,elevation", comments="")

river = Channel("sections.csv", lambda x, mu: mu.channel, bank_manning=lambda x, mu: mu.banks)
hydrograph = repod.Table(HOUR * np.array([0, 1, 2, 4, 6]), [25, 160, 320, 110, 40], "pchip")
law = repod.Law(
    fields=river.fields,
    x=river.x,
    t=(0, 6 * HOUR),
    parameters={"channel": (0.025, 0.04), "banks": (0.04, 0.1)},
    flux=river.flux,
    source=river.source,
    derived=river.derived,
    initial=repod.Steady(lambda x, mu: river.conserved(1.2, 1.0)),
    left=river.discharge(hydrograph),
    right=river.normal_depth(1 / 1500),
)
model = repod.train(law, {"level": repod.Absolute(0.005)})

# What was observed: ten high-water marks, and the record of one gauge.
marks, times = np.linspace(500, 9500, 10), np.linspace(0, 6 * HOUR, 73)
places = np.append(marks, 5000)[:, None]
levels = river.find_level(repod.Marcher(law).run(TRUE, places, times, cells=600)[..., 0], places)
observed = np.append(levels[:-1].max(axis=1), levels[-1]) + random.normal(0, NOISE, 10 + 73)


def misfit(mu):
    level = model.solve(mu)["level"]
    return (np.append(level.max(marks), level(5000, times)) - observed) / NOISE


fit = least_squares(misfit, model.bounds.mean(axis=1), bounds=model.bounds.T, diff_step=1e-4)
spreads = np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))
for name, found, spread, true in zip(model.parameters, fit.x, spreads, TRUE):
    print(f"n of the {name}: {found:.4f} ± {2 * spread:.4f}, and in truth {true}")
print(f"the levels are off by {100 * NOISE * fit.fun.std():.1f} cm, with noise of {100 * NOISE:g}")

figure, (along, gauge) = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
x, level = np.linspace(*river.x, 201), model.solve(fit.x)["level"]
along.plot(x, level.max(x), label="calibrated peak")
along.plot(marks, observed[:10], "k.", label="marks")
along.fill_between(x, river.bed(x), river.bed(x).min(), color="tan", label="bed")
along.set(xlabel="station (m)", ylabel="level (m)")
along.legend()
gauge.plot(times / HOUR, level(5000, times), times / HOUR, observed[10:], "k.")
gauge.set(xlabel="hours", ylabel="level at 5 km (m)")
figure.savefig("river.png", dpi=100)
