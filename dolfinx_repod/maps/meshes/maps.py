"""A mesh's whole map: a flow in space, and then a clock at each site of the reference.

    Φ(X, T) = (flow(X), clock_X(T)).

Its weights a are the flow's, and then the clocks'. Either part may have none.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...domain.meshes.sites import Sites
from ...errors import InputError
from ...types import Array, Tree
from .clocks import Clocks
from .flows import Flows
from .geometry import unfold


@dataclass(frozen=True, eq=False)
class MeshMaps:
    """Training does not pull back the fields that are `still`, so a file need not list those."""

    flows: Flows
    clocks: Clocks
    still: tuple[int, ...] = ()

    @classmethod
    def identity(cls, sites: Sites) -> MeshMaps:
        geometry = sites.mesh.simplices
        flows = Flows(geometry, np.zeros((0, *geometry.points.shape)))
        return cls(flows, Clocks(np.full(len(sites), -1.0), np.zeros((0, len(sites)))))

    def __len__(self) -> int:
        return len(self.flows.modes) + len(self.clocks.modes)

    def split(self, a: Array) -> list[Array]:
        """The flow's weights and the clocks', from `a` (..., M)."""
        return np.split(a, [len(self.flows.modes)], axis=-1)

    def to_tree(self, axes: int) -> Tree:
        """For a mesh with so many `axes` of its own."""
        flow = {"velocities": self.flows.modes, "heights": self.flows.geometry.points[:, axes:]}
        return {**flow, "arrivals": self.clocks.mean, "delays": self.clocks.modes}

    @classmethod
    def from_tree(cls, tree: Tree, sites: Sites) -> MeshMaps:
        (count, axes), heights = sites.mesh.points.shape, tree["heights"]
        shapes = tree["velocities"].shape[1:], tree["arrivals"].shape, tree["delays"].shape[1:]
        wanted = (count, axes + heights.shape[-1]), (len(sites),), (len(sites),)
        if shapes != wanted or heights.shape not in [(count, 0), (count, 1)]:
            raise InputError("the map's modes do not fit the mesh")
        flows = Flows(unfold(sites.mesh.simplices, heights), tree["velocities"])
        return cls(flows, Clocks(tree["arrivals"], tree["delays"]))
