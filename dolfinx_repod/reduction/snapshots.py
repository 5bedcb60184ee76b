"""Solutions on one mesh, each under a map of its own, and the distances between them.

A snapshot is held as the mapped field Ũ = U∘Φ of Algorithm 2 of Taddei and Zhang (2020), with the
displacement of Φ. Under another map Ψ it is Ũ∘Φ⁻¹∘Ψ. Errors are those of the physical fields,
integrated on the reference mesh by the change of variables (40):

    ‖V - U‖ᵖ = ∫ |V∘Φ - Ũ|ᵖ det ∇Φ dX.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..domain.problem import Problem
from ..maps.legendre import LEGENDRE
from ..maps.protocol import Maps
from ..results.batch import SolutionBatch
from ..rounding import ROUNDING
from ..spaces.triangles import dg_fields, triangle
from ..spaces.triangles.kinds import build_maps, build_space
from ..spaces.triangles.mesh import Mesh
from ..spaces.triangles.ranges import list_ranges
from ..types import Array


@dataclass(frozen=True, eq=False)
class Snapshots:
    """Scaled `states` (n, cells, size, D) at `unit` (n, P), under `displacements` (n, 2, k, k)."""

    problem: Problem
    mesh: Mesh
    scales: Array
    unit: Array
    states: Array
    displacements: Array
    map_basis: Maps = LEGENDRE
    given_sizes: Array | None = None
    """What errors in each scaled field (D,) are relative to, if not its own mean size."""
    ranges: Array | None = None
    """If the states are projections, `measure_ranges` of what was projected: (n, cells, D, 2)."""
    marched: Array | None = None
    """If they are DG's, the same of marched runs that meet the tolerance."""

    def __len__(self) -> int:
        return len(self.unit)

    def __getitem__(self, rows: slice | Array) -> Snapshots:
        return self._combine([self], lambda arrays: arrays[0][rows])

    def __add__(self, other: Snapshots) -> Snapshots:
        return self._combine([self, other], np.concatenate)

    def _combine(self, parts: list[Snapshots], join: Callable[[list[Array]], Array]) -> Snapshots:
        """Each array that has a row for every snapshot, if all of the `parts` have it."""
        changes: dict[str, Any] = {}
        for name in ("unit", "states", "displacements", "ranges", "marched"):
            arrays = [getattr(part, name) for part in parts]
            changes[name] = None if any(array is None for array in arrays) else join(arrays)
        return replace(self, **changes)

    @property
    def mu(self) -> Array:
        return self.problem.box.from_unit(self.unit)

    @property
    def degree(self) -> int:
        return dg_fields.degree_of(self.states[0])

    @property
    def sizes(self) -> Array:
        """The mean absolute value of each scaled field; infinite for one that is all zero."""
        if self.given_sizes is not None:
            return self.given_sizes
        sizes = self.mesh.shares @ np.abs(self.states[:, :, 0]).mean(axis=0)
        return np.where(sizes > ROUNDING * sizes.max(), sizes, np.inf)

    def relative_norms(self, fields: Array) -> Array:
        """The L¹ norms of `fields` (cells, size, D, n) over the `sizes`, worst field: (n,)."""
        return (l1_norms(self.mesh, fields).T / self.sizes).max(axis=1)

    def list_ranges(self) -> Iterator[Array]:
        return list_ranges(self.mesh, np.moveaxis(self.states, 0, -1), self.ranges, self.marched)

    def member(self, row: int) -> SolutionBatch:
        return wrap_state(self.mesh, self.states[row], self.displacements[row], self.scales)

    def modal_indicator(self) -> Array:
        """The L¹ size of each state's highest modes, which follows the mesh's error: (n,)."""
        highest = np.linalg.norm(self.states[:, :, triangle.size(self.degree - 1) :], axis=2)
        return (self.mesh.shares @ highest / self.sizes).max(axis=1) + 1e-14


def wrap_state(mesh: Mesh, state: Array, displacement: Array, scales: Array) -> SolutionBatch:
    """A scaled `state` (cells, size, D) under a `displacement` (2, k, k), as a batch of one."""
    modes = displacement[None][: int(displacement.any())]
    space = build_space(mesh, state[..., None], modes, scales)
    return SolutionBatch(space, np.ones((1, 1)), np.ones((1, len(modes))))


def build_projector(degree: int) -> tuple[Array, Array, Array]:
    """Local points and weights that see a front inside a cell, and the L² projection from them."""
    local, weights = triangle.cell_rule(degree + 2)
    return local, weights, (weights[:, None] * triangle.basis(degree, local)).T


def project_function(
    read: Callable[[Array], Array], mesh: Mesh, degree: int, displacement: Array
) -> Array:
    """The L² projection (cells, size, D) of u∘Φ, where `read` gives u (k, D) at points (k, 2)."""
    return build_projector(degree)[2] @ sample_function(read, mesh, degree, displacement)


def sample_function(
    read: Callable[[Array], Array], mesh: Mesh, degree: int, displacement: Array
) -> Array:
    """u∘Φ (cells, k, D) at the points of `build_projector`."""
    local = build_projector(degree)[0]
    maps = build_maps(mesh, degree, displacement[None])
    moved = maps.forward(np.ones(1), local)
    return read(maps.basis.confine(moved.reshape(-1, 2))).reshape(*moved.shape[:2], -1)


def l1_norms(mesh: Mesh, fields: Array) -> Array:
    """∫|field| over the reference square, for `fields` (cells, size, ...)."""
    local, rule = triangle.cell_rule(dg_fields.degree_of(fields))
    return np.tensordot(
        mesh.shares[:, None] * rule, np.abs(dg_fields.evaluate_local(fields, local)), 2
    )
