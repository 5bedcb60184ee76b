"""The extremes in time that a solver recorded at every step, as fields of their own.

They are affine in a member's coefficients α. From format 3, a model file may have this key::

    space       [envelope] (2, quantities, sites, N + 1)

It has the greatest and then the least values. The last of the N + 1 modes has the weight one.
"""

from __future__ import annotations

import numpy as np

from ...domain.meshes.domain import MeshDomain
from ...errors import InputError
from ...types import Array, Tree
from ..bounds import append_one


class Envelope:
    """The `modes` on the sites of a `domain`."""

    def __init__(self, domain: MeshDomain, modes: Array) -> None:
        self._domain, self.modes = domain, modes
        self._last: tuple[object, tuple[bool, int], Array] | None = None

    @classmethod
    def fit(cls, domain: MeshDomain, extremes: Array, alpha: Array) -> Envelope:
        """To the `extremes` (n, 2, quantities, sites) of runs with coefficients `alpha` (n, N)."""
        mixing = np.linalg.pinv(append_one(alpha).T, 1e-6)
        return cls(domain, np.tensordot(extremes, mixing, (0, 0)).astype(np.float32))

    @classmethod
    def from_tree(cls, space: Tree, domain: MeshDomain, count: int) -> Envelope | None:
        """That of a space with `count` modes, if it has one."""
        if "envelope" not in space:
            return None
        modes = space["envelope"]
        if (len(modes), *modes.shape[2:]) != (2, len(domain.sites), count + 1):
            raise InputError("the envelope does not fit the mesh or the modes")
        return cls(domain, modes)

    def cap(self, values: Array, alpha: Array, sites: Array) -> None:
        """Keep the first field of `values` (n, sites, frames, D) under its greatest value."""
        top = append_one(alpha).astype(np.float32) @ self.modes[0, 0, sites].T
        np.minimum(values[..., 0], top[..., None], out=values[..., 0])

    def read(self, alpha: Array, quantity: int, sign: float, places: Array | None) -> Array:
        """The greatest (n, k) for `sign` 1, or the least, at scaled `places` or all sites."""
        key, last = (sign < 0, quantity), self._last
        modes = self.modes[int(sign < 0), quantity]
        if places is not None:
            stencil = self._domain.find_gauges(places)[1]
            if last is None or last[0] is not stencil or last[1] != key:
                last = self._last = stencil, key, (stencil @ modes).astype(np.float32)
            modes = last[2]
        return append_one(alpha).astype(np.float32) @ modes.T

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_last": None}
