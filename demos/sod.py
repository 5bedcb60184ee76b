"""Train a model of Sod's shock tube, and compare it with the exact solution."""

import common
import matplotlib.pyplot as plt
import numpy as np

from dolfinx_repod.cases import exact
from dolfinx_repod.cases.sod import law

chosen = common.arguments(__doc__, tolerance=1e-2)
model = common.trained(law, "sod", chosen)
common.print_errors(model, exact.sod)

x, mu = np.linspace(0, 1, 2000), common.unseen(model, 3)
figure, axes = plt.subplots(1, 3, figsize=(13, 3.6), layout="constrained")
model.solve(mu[0]).plot("density", ax=axes[0])
for field, ax in enumerate(axes[1:]):
    for row in mu:
        ax.plot(x, exact.sod(row, x, 0.2)[:, field], "k", lw=3, alpha=0.2)
        ax.plot(x, model.solve(row)(x, 0.2)[:, field], lw=1)
    ax.set(xlabel="x", title=f"{model.fields[field]} at t = 0.2; exact in grey")
common.save(figure, chosen, "sod")
