"""The extremes in time that a solver recorded at every step, as fields of their own.

They are affine in a member's coefficients α. From format 3, a model file may have these keys::

    space       [envelope] (2, quantities, sites, N + 1), [dries]

It has the greatest and then the least values. The last of the N + 1 modes has the weight one.

If the first field `dries`, its greatest value has a kink at zero in the parameters. Interpolation
would wet a wide fringe. So it is continued below zero in the runs that leave a site dry, with the
least bending energy of a cubic spline, and is cut off when it is read. This method is ours.
"""

from __future__ import annotations

import numpy as np
import scipy

from ...domain.meshes.domain import MeshDomain
from ...domain.meshes.sites import drop_columns
from ...errors import InputError
from ...parameters.radial import fit_kernel
from ...types import Array, Tree
from ..bounds import append_one

_DRY = 1e-5
"""A site stays dry in a run if its depth never passes this share of the greatest anywhere."""


class Envelope:
    """The `modes` on the sites of a `domain`."""

    def __init__(self, domain: MeshDomain, modes: Array, dries: bool = False) -> None:
        self._domain, self.modes, self._dries = domain, modes, dries
        self._last: tuple[object, tuple[bool, int], Array, scipy.sparse.csr_array] | None = None

    @classmethod
    def fit(
        cls, domain: MeshDomain, extremes: Array, alpha: Array, unit: Array | None = None
    ) -> Envelope:
        """To the `extremes` (n, 2, quantities, sites) of runs with coefficients `alpha` (n, N).

        The runs' parameters `unit` (n, P) are given if the first field may run dry.
        """
        mixing = np.linalg.pinv(append_one(alpha).T, 1e-6)
        modes = np.tensordot(extremes, mixing, (0, 0)).astype(np.float32)
        if unit is not None:
            modes[0, 0] = _continue_below_zero(extremes[:, 0, 0], unit).T @ mixing
        return cls(domain, modes, unit is not None)

    def to_tree(self) -> Tree:
        return {"envelope": self.modes} | ({"dries": 1} if self._dries else {})

    @classmethod
    def from_tree(cls, space: Tree, domain: MeshDomain, count: int) -> Envelope | None:
        """That of a space with `count` modes, if it has one."""
        if "envelope" not in space:
            return None
        modes = space["envelope"]
        if (len(modes), *modes.shape[2:]) != (2, len(domain.sites), count + 1):
            raise InputError("the envelope does not fit the mesh or the modes")
        return cls(domain, modes, "dries" in space)

    def _add(self, alpha: Array, modes: Array, is_top: bool) -> Array:
        """The values (k, n) of some `modes` (k, N + 1), which may be the first field's top."""
        values = modes @ append_one(alpha).astype(np.float32).T
        return np.maximum(values, 0, out=values) if is_top and self._dries else values

    def cap(self, values: Array, alpha: Array, sites: Array) -> None:
        """Keep the first field of `values` (n, sites, frames, D) under its greatest value."""
        top = self._add(alpha, self.modes[0, 0, sites], True).T
        np.minimum(values[..., 0], top[..., None], out=values[..., 0])

    def read(self, alpha: Array, quantity: int, sign: float, places: Array | None) -> Array | None:
        """The greatest (n, k) for `sign` 1, or the least, at scaled `places` or all sites.

        It is None for a `quantity` that was not recorded.
        """
        if quantity >= self.modes.shape[1]:
            return None
        key, last = (sign < 0, quantity), self._last
        modes, is_top = self.modes[int(sign < 0), quantity], key == (False, 0)
        if places is None:
            return self._add(alpha, modes, is_top).T
        stencil = self._domain.find_gauges(places)[1]
        if last is None or last[0] is not stencil or last[1] != key:
            sites, blend = drop_columns(stencil.astype(np.float32))
            blend.eliminate_zeros()
            last = self._last = stencil, key, modes[sites], blend
        return (last[3] @ self._add(alpha, last[2], is_top)).T

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_last": None}


def _continue_below_zero(tops: Array, unit: Array) -> Array:
    """The `tops` (n, sites) of runs at `unit` (n, P), less what makes the dry ones smoothest."""
    spline = fit_kernel(unit, np.eye(len(unit)), "cubic", np.ones(unit.shape[1]), 1, 0.0)
    if spline is None:
        return tops
    energies, shapes = np.linalg.eigh(spline.weights[: len(unit)])
    root, continued = (shapes * np.sqrt(energies.clip(0))).T, tops.astype(float)
    dry = tops <= _DRY * tops.max()
    for site in np.flatnonzero(dry.any(axis=0) & ~dry.all(axis=0)):
        rows = dry[:, site]
        # A plane has no energy, so a slight ridge picks the least change.
        matrix = np.vstack([root[:, rows], 1e-3 * np.eye(rows.sum())])
        wanted = np.r_[root @ continued[:, site], np.zeros(rows.sum())]
        continued[rows, site] -= scipy.optimize.nnls(matrix, wanted, maxiter=50 * len(unit))[0]
    return continued
