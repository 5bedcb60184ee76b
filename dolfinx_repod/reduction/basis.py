"""The reduced basis, and the regression of its coefficients over the parameters.

These are the last step of Algorithm 2 of Taddei and Zhang (2020) and the first guess of Algorithm
4. POD of the mapped snapshots Ũₖ = Uₖ∘Φₖ gives modes ζₙ and coefficients αₖ, so that

    U_μ ≈ (Σₙ α̂ₙ(μ) ζₙ) ∘ Φ_μ⁻¹,   which is (1).

The number of modes is chosen by our own rule, in place of the energy criterion (3): it is the least
N for which the mean over k of ‖Ũₖ - Σₙ αₖₙ ζₙ‖₁ / ‖Ũ‖₁, in the worst field, meets the accuracy.
"""

from __future__ import annotations

import numpy as np

from ..domain.jacobians import determinants
from ..errors import NumericalError
from ..online.estimator import Estimator
from ..online.surrogate import Surrogate
from ..parameters.interpolation import prefer_interpolation
from ..parameters.pod import Pod
from ..parameters.regression import Regression, regress_with
from ..results.batch import SolutionBatch
from ..rounding import ROUNDING
from ..spaces.bounds import Coefficients
from ..spaces.triangles import dg_fields, triangle
from ..spaces.triangles.kinds import build_space
from ..spaces.triangles.metric import build_vertex_average
from ..types import Array
from .options import BasisOptions
from .registration.mapping import FittedMap
from .snapshots import Snapshots, l1_norms
from .subdomains import find_subdomains, localise

_TYPICAL_SNAPSHOTS = 8
"""The snapshots that give a field's typical size, which is only a scale."""
_SMOOTHING = 5
"""A smoothed regression may miss the snapshots by this many times the modes' share of the error."""


def build_basis(
    snapshots: Snapshots,
    maps: FittedMap,
    options: BasisOptions,
    accuracy: float = 0.0,
    subdomains: int = 1,
) -> Surrogate:
    """Keep the fewest modes that fit the snapshots to a mean relative L¹ error of `accuracy`.

    The snapshots must be under `maps`. Up to so many `subdomains` get modes and a
    regression of their own. The result has no error estimate yet.
    """
    mesh, sizes = snapshots.mesh, snapshots.sizes
    states = np.moveaxis(snapshots.states, 0, -1)
    if options.continuous:
        states = dg_fields.make_continuous(mesh, states)
    weights = snapshots.scales if options.norms == "physical" else np.maximum(1 / sizes, 1.0)
    product = dg_fields.mass_diagonal(mesh, states[..., 0]) * np.resize(
        weights**2, states[..., 0].size
    )
    found = Pod(*options.pod(states.reshape(-1, len(snapshots)), product, modes=options.modes))
    if not found.modes.size:  # every snapshot is zero
        ones, zeros = np.ones((len(product), 1)), np.zeros((len(snapshots), 1))
        found = Pod(ones, found.eigenvalues, zeros)
    allowed = accuracy if options.modes is None else 0.0
    # Local modes are made of these and then truncated again, so each step gets a share.
    found = _keep_fewest(snapshots, states, allowed if subdomains == 1 else allowed / 2, found)
    owners = np.zeros(found.modes.shape[1], int)
    if subdomains > 1 and found.modes.shape[1] > (rank := snapshots.unit.shape[1] + 1):
        product = product.reshape(len(mesh), -1)
        cells = find_subdomains(found, product, mesh.corners.mean(axis=1), rank, subdomains)
        found, owners = localise(found, product, cells)
        found = _keep_fewest(snapshots, states, allowed, found)
    modes, eigenvalues, alpha = found.modes.reshape(*states.shape[:-1], -1), *found[1:]
    gradients = maps.interpolate(mesh, snapshots.degree).node_gradients
    least, fold_gradients = maps.find_closest_folds(gradients)
    if not least > 0:
        raise NumericalError("the map folds on this mesh, which is too coarse to follow it")
    training = {
        "samples": snapshots.mu,
        "coefficients": alpha,
        "map_coefficients": maps.fit(snapshots.unit),
        "eigenvalues": eigenvalues,
        "map_eigenvalues": maps.eigenvalues,
    }
    modes = np.ascontiguousarray(modes)
    fit = _fit_coefficients(snapshots, modes, alpha, owners[: alpha.shape[1]], options, accuracy)
    space = build_space(mesh, modes, maps.modes, snapshots.scales, maps.basis)
    return Surrogate(
        snapshots.problem,
        space.limit(Coefficients.of(alpha, fit), options.overshoot, snapshots.list_ranges()),
        fit,
        maps.fit,
        fold_gradients,
        training,
        Estimator(snapshots.unit, np.zeros(len(snapshots))),
    )


def _keep_fewest(snapshots: Snapshots, states: Array, accuracy: float, found: Pod) -> Pod:
    """The first modes that hold the `states` to the `accuracy`; all of them if that is zero."""
    (modes, eigenvalues, alpha), low, high = found, 0, found.modes.shape[1]
    while high - low > 1 and accuracy:
        count = (low + high) // 2
        left = states - (modes[:, :count] @ alpha[:, :count].T).reshape(states.shape)
        close = snapshots.relative_norms(left).mean() <= accuracy
        low, high = (low, count) if close else (count, high)
    return Pod(modes[:, :high], eigenvalues, alpha[:, :high])


def _fit_coefficients(
    snapshots: Snapshots,
    modes: Array,
    alpha: Array,
    owners: Array,
    options: BasisOptions,
    accuracy: float,
) -> Regression:
    """Regress `alpha` (n, N), with each coefficient weighted by its mode's relative L¹ norm.

    `owners` (N,) has each mode's subdomain, and every subdomain gets a regression of its own.
    The modes are normalised in L², which overstates what a thin mode adds to an L¹ error. The
    snapshots are reproduced about as well as the mesh holds them, unless they are noisy.
    """
    sizes = snapshots.relative_norms(modes) + 1e-30
    jumps = _measure_jumps(snapshots)
    regressor = prefer_interpolation(options.regress, _SMOOTHING * accuracy, jumps=jumps)

    def fit(own: Array) -> Regression:
        weighted = regress_with(regressor, snapshots.unit, (alpha * sizes)[:, own])
        return weighted.transform(np.diag(1 / sizes)[own])

    first, *others = (fit(owners == subdomain) for subdomain in np.unique(owners))
    return first.add(others)


def _measure_jumps(snapshots: Snapshots) -> Array:
    """The fields' relative spread (n, vertices) in the cells around each vertex."""
    average, sizes = build_vertex_average(snapshots.mesh), snapshots.sizes

    def spread(state: Array) -> Array:
        squares = average @ np.square(state).sum(axis=1) - (average @ state[:, 0]) ** 2
        return (np.sqrt(squares.clip(0)) / sizes).sum(axis=1)

    return np.array([*map(spread, snapshots.states)])


def measure_left_out(snapshots: Snapshots, surrogate: Surrogate) -> Array:
    """The relative L¹ error (n,) of the regression without each snapshot, in the physical domain.

    A front that the map has not quite reached lies in squeezed cells, which count for little.
    """
    space, middle = surrogate.triangles, np.full((1, 2), 1 / 3)
    areas = determinants(space.maps.gradients(middle)[:, 0], surrogate.training["map_coefficients"])
    misses = space.modes @ surrogate.state_fit.leave_one_out_errors.T
    return snapshots.relative_norms(misses * areas[:, None, None])


def predict(surrogate: Surrogate, unit: Array) -> SolutionBatch:
    """The regressed solutions at `unit` (n, P)."""
    return SolutionBatch(surrogate.space, surrogate.state_fit(unit), surrogate.map_fit(unit))


def measure_coefficient_scales(surrogate: Surrogate) -> Array:
    """The relative L¹ change of the solution per unit of each coefficient: (N + M,).

    It is ‖ζₙ‖₁ / ‖Ũ‖₁ for the solution's modes, and then ‖∇Ū·φₘ‖₁ / ‖Ũ‖₁ for the map's, where Ū is
    the mean mapped snapshot. The worst field counts.
    """
    space, mesh = surrogate.triangles, surrogate.triangles.mesh
    alpha = surrogate.training["coefficients"]
    typical = space.modes @ alpha.mean(axis=0)
    sizes = l1_norms(mesh, space.modes @ alpha[:_TYPICAL_SNAPSHOTS].T).mean(axis=1)
    sizes = np.where(sizes > ROUNDING * sizes.max(), sizes, np.inf)
    by_state = (l1_norms(mesh, space.modes).T / sizes).max(axis=1)
    middle = np.full((1, 2), 1 / 3)
    shapes = triangle.basis_gradient(space.degree, middle)[0]
    gradients = np.einsum("kl,clj,ckd->cdj", shapes, mesh.inverse_jacobians, typical, optimize=True)
    by_map = np.tensordot(mesh.shares, np.abs(gradients @ space.maps.fields[:, 0]), 1).T / sizes
    return np.concatenate([by_state, by_map.max(axis=1)]) + 1e-12
