"""Train a model of a surge over a bump, and compare it with a finite-volume solver."""

from functools import partial

import common
import finite_volume
import matplotlib.pyplot as plt
import numpy as np

from dolfinx_repod.cases.shallow_water import law

chosen = common.arguments(__doc__, tolerance=2e-3)
model = common.trained(law, "shallow_water", chosen)
truth = partial(finite_volume.shallow_water, cells=1600)
common.print_errors(model, truth, count=5)

mu, x = model.bounds[:, 1], np.linspace(0, 25, 1000)
solution, bed, base = model.solve(mu), finite_volume.bump(x), finite_volume.base_flow(x)[:, 0]
figure, axes = plt.subplots(
    2, 3, figsize=(13, 5.5), sharex=True, sharey="row", layout="constrained"
)
for (above, below), t in zip(axes.T, (0.4, 1.5, 3.0)):
    depth = truth(mu, x, t)[:, 0]
    above.fill_between(x, -0.4, bed, color="0.8")
    above.plot(x, depth + bed, "k", lw=3, alpha=0.25, label="finite volumes")
    above.plot(x, solution["surface"](x, t), label="reduced model")
    below.plot(x, depth - base, "k", lw=3, alpha=0.25)
    below.plot(x, solution["h"](x, t) - base)
    above.set_title(f"t = {t} s")
    below.set_xlabel("x (m)")
axes[0, 0].set_ylabel("free surface (m)")
axes[1, 0].set_ylabel("above the base flow (m)")
axes[0, 0].legend()
common.save(figure, chosen, "shallow_water")
