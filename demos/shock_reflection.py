"""Train a model of a steady shock that reflects off a wall, and compare it with the exact one."""

import common
import matplotlib.pyplot as plt
import numpy as np

from dolfinx_repod.cases import exact
from dolfinx_repod.cases.shock_reflection import law

chosen = common.arguments(__doc__, tolerance=1e-2)
model = common.trained(law, "shock_reflection", chosen)
common.print_errors(model, exact.shock_reflection)

x, mu = np.linspace(0, 3.5, 2000), common.unseen(model, 3)
figure, (above, below) = plt.subplots(2, figsize=(9, 6), layout="constrained")
model.solve(mu[0]).plot("pressure", ax=above, mesh=True)
for row in mu:
    below.plot(x, exact.shock_reflection(row, x, 0.5)[:, 0], "k", lw=3, alpha=0.2)
    below.plot(x, model.solve(row)["density"](x, 0.5), lw=1)
below.set(xlabel="x", title="density at y = 0.5; exact in grey")
common.save(figure, chosen, "shock_reflection")
