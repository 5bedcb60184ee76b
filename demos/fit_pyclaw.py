"""Build a model from PyClaw's snapshots of Burgers' equation, with no law and no dolfinx.

PyClaw solves, on 0 < x < 1 and 0 < t < 0.8 and with the step H(s) = (1 + tanh 130 s)/2,

    ∂u/∂t + ∂(u²/2)/∂x = 0,   u(0, t) = 2 height,
    u(x, 0) = height · (2 − H(x − position) − H(x − ½)) + 0.3 sin πx.

`fit` sees only the arrays. This needs `pip install clawpack`, which compiles with gfortran.
"""

import argparse
import itertools
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import dolfinx_repod as repod
from dolfinx_repod.cases import exact

try:
    from clawpack import pyclaw, riemann
except ModuleNotFoundError:
    raise SystemExit("this demo needs PyClaw: pip install clawpack") from None

CELLS, TIMES = 400, np.linspace(0, 0.8, 81)
X = (np.arange(CELLS) + 0.5) / CELLS


def frames(mu: np.ndarray) -> np.ndarray:
    """(cells, times)."""
    solver = pyclaw.ClawSolver1D(riemann.burgers_1D)
    solver.limiters = pyclaw.limiters.tvd.MC
    solver.bc_lower[0], solver.bc_upper[0] = pyclaw.BC.custom, pyclaw.BC.extrap
    solver.user_bc_lower = lambda state, dim, t, q, aux, ghosts: q[:, :ghosts].fill(2 * mu[0])
    domain = pyclaw.Domain([0.0], [1.0], [CELLS])
    state = pyclaw.State(domain, 1)
    state.problem_data["efix"] = False
    steps = sum((1 - np.tanh(130 * (X - place))) / 2 for place in (mu[1], 0.5))
    state.q[0] = mu[0] * steps + 0.3 * np.sin(np.pi * X)
    solution, result = pyclaw.Solution(state, domain), [state.q[0].copy()]
    for time in TIMES[1:]:
        solver.evolve_to_time(solution, time)
        result.append(solution.q[0].copy())
    return np.transpose(result)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", type=Path, default=Path("."), help="the folder for results")
output = parser.parse_args().output
output.mkdir(parents=True, exist_ok=True)

mu = np.array(list(itertools.product(np.linspace(1, 1.3, 4), np.linspace(0.25, 0.35, 4))))
snapshots = np.array([frames(row) for row in mu])
model = repod.fit(mu, X, TIMES, snapshots, parameters=["height", "position"], fields=["u"])
model.save(output / "fit_pyclaw.h5")
print(model)

new = np.array([1.14, 0.3])
solution = model.solve(new)
error = repod.error(solution, lambda x, t: exact.burgers(new, x, t))
print(f"\nat {new}: error {error:.2e} against the exact solution. There is no tolerance to set:")
print("the data's own error, about 1e-3, is the limit.")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
solution.plot("u", ax=left)
fine = np.linspace(0, 1, 2000)
for t in (0.055, 0.305, 0.555):
    right.plot(fine, exact.burgers(new, fine, t), "k", lw=3, alpha=0.2)
    right.plot(fine, solution["u"](fine, t), lw=1, label=f"t = {t}")
right.set(xlabel="x", title="between the frames; exact in grey")
right.legend()
figure.savefig(output / "fit_pyclaw.png", dpi=90)
