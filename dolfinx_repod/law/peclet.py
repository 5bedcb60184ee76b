"""A diffusivity that stands for a law's own diffusion, by which the artificial viscosity fades.

Along an axis, the wave with left and right eigenvectors l and r of ∂F/∂u spreads with the
diffusivity l·A r, where A = ∂G/∂(∂u/∂x). That is positive for every wave of the Navier-Stokes
equations, though their A is singular (Shizuta and Kawashima 1985). We take the least over the
waves, the places, and the states at and between the law's data. It is a formula of the parameters
alone, and zero if some wave does not diffuse somewhere. That choice is ours.
"""

from __future__ import annotations

import numpy as np

from ..symbolic.formula import ZERO, Formula, jacobian, least, most, substitute, total
from .statement import TRIED_PARAMETERS, Statement

_STATES = 600
"""The states among which the least diffusive is sought."""


def find_least_diffusivity(law: Statement, axis: int) -> Formula:
    """The diffusivity along an `axis` in space, in the user's units."""
    rng, count, pool = np.random.default_rng(0), len(law.state), law.pool_samples()
    first, second = rng.integers(len(pool["x"]), size=(2, _STATES))
    values, blend = {key: pool[key][first] for key in pool}, rng.uniform(-1, 1, _STATES).clip(0)
    for key in law.state:
        values[key] += blend * (pool[key][second] - values[key])
    matrices = np.nan_to_num(law.flux_jacobians(values)[axis], posinf=0.0, neginf=0.0)
    right = np.linalg.eig(matrices)[1]
    weights = np.einsum("nwi,njw->nwij", np.linalg.pinv(right), right).real
    parameters, weakest = law.parameters, set()
    for row in range(TRIED_PARAMETERS):
        trial = {**values, **{key: values[key][row] for key in parameters}}
        spreads = np.einsum("nwij,nij->nw", weights, law.diffusivities(trial)[axis])
        weakest.add(divmod(int(np.nan_to_num(spreads, nan=np.inf).argmin()), count))
    flat = {name: 0.0 for slopes in law.gradient for name in slopes}
    matrix = substitute(jacobian(law.diffusion[axis], law.gradient[axis]), flat)
    candidates = []
    for state, wave in sorted(weakest):
        frozen = {key: float(values[key][state]) for key in values if key not in parameters}
        entries = zip(weights[state, wave].ravel().tolist(), substitute(matrix, frozen))
        candidates.append(total(weight * entry for weight, entry in entries))
    return most(ZERO, least(*dict.fromkeys(candidates)))
