"""A solution on the whole rectangle, for one parameter or a batch."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import is_whole
from ..errors import InputError
from ..geometry import dg_fields, triangle
from ..geometry.problem import Problem
from ..storage.container import PathLike, file_name
from ..types import Array
from . import plotting, vtu
from .batch import MultiMeshBatch, SolutionBatch
from .quantity import Quantity
from .rows import SolutionRows


class Solution:
    """What `Model.solve` and `solve` return. Call it at points, or index it by a field's name.

    For a batch, everything returned has a leading axis, and rows that are not `ok` hold NaN.
    """

    def __init__(
        self,
        problem: Problem,
        mu: Array,
        batch: bool,
        members: SolutionBatch | MultiMeshBatch,
        ok: Array,
        estimate: Callable[[], Array],
        sensitivities: Callable[[], tuple[Array, Array]] | None = None,
        shares: Mapping[str, Array | float] | None = None,
    ) -> None:
        """`members` has a row for each of `mu`; those not `ok` hold harmless stand-ins."""
        self._rows = SolutionRows(
            problem, mu, batch, members, ok, estimate, sensitivities, shares or {}
        )

    @property
    def fields(self) -> tuple[str, ...]:
        return self._rows.problem.fields

    @property
    def mu(self) -> Array:
        return self._rows.mu.copy() if self._rows.batch else self._rows.mu[0].copy()

    @property
    def ok(self) -> Any:
        """Whether each row was solved."""
        return self._rows.ok.copy() if self._rows.batch else bool(self._rows.ok[0])

    @cached_property
    def error_estimate(self) -> Any:
        """The estimated relative L¹ error of the worst field; computed when first read."""
        return self._rows.present(self._rows.estimates.copy())

    def __call__(self, x: ArrayLike, t: ArrayLike) -> Array:
        """The fields at physical points; x and t broadcast, and the last axis is the fields."""
        rows, points = self._rows, self._rows.problem.domain.to_unit(x, t)
        flat = points.reshape(2, -1)
        values = rows.problem.apply_floors(flat.T, rows.mu[:, None], rows.members.tabulate(flat))
        return rows.present(values.reshape(len(rows.mu), *points.shape[1:], len(self.fields)))

    def __getitem__(self, name: str) -> Quantity:
        return Quantity(self._rows, name)

    def row(self, index: int) -> Solution:
        """One solution of a batch."""
        if isinstance(index, np.ndarray) and not index.ndim:
            index = index.item()
        if not is_whole(index):
            raise InputError(f"a row's index is a whole number, not {index!r:.60}")
        if not -len(self._rows.mu) <= index < len(self._rows.mu):
            raise InputError(f"there is no row {index} in a batch of {len(self._rows.mu)}")
        rows = np.array([index])
        estimate = _Row(self, rows)
        sensitivities = None if self._rows.differentiate is None else estimate.sensitivities
        parts = (self._rows.mu[rows], False, self._rows.members[rows], self._rows.ok[rows])
        shares = {
            name: np.broadcast_to(share, self._rows.ok.shape)[rows]
            for name, share in self._rows.shares.items()
        }
        return Solution(self._rows.problem, *parts, estimate, sensitivities, shares)

    def _shared(self) -> SolutionBatch:
        if isinstance(self._rows.members, MultiMeshBatch):
            return self._rows.require_single("this")
        return self._rows.members

    @property
    def coefficients(self) -> Array:
        """α (N,), the weights of the model's modes."""
        return self._rows.present(self._shared().alpha.copy())

    @property
    def map_coefficients(self) -> Array:
        """a (M,), the weights of the map's modes."""
        return self._rows.present(self._shared().a.copy())

    @property
    def vector(self) -> Array:
        """The DG vector: the fields at each cell's `nodes`, (cells, nodes, fields)."""
        members = self._shared()
        space = members.space
        nodal = (
            dg_fields.evaluate_local(space.modes, triangle.nodes(space.degree)) @ members.alpha.T
        )
        problem, values = self._rows.problem, np.moveaxis(nodal, -1, 0) * space.scales
        if problem.floored is not None:
            places = [space.maps.forward(a, triangle.nodes(space.degree)) for a in members.a]
            values = problem.apply_floors(np.array(places), self._rows.mu[:, None, None], values)
        return self._rows.present(values)

    @property
    def nodes(self) -> Array:
        """The deformed mesh: each cell's Lagrange nodes in physical coordinates, (cells, nodes, 2).

        The vertices come first for degree 1; in general they are nodes 0, -degree - 1 and -1.
        """
        members = self._shared()
        local = triangle.nodes(members.space.degree)
        unit = np.array([members.space.maps.forward(a, local) for a in members.a])
        return self._rows.present(self._rows.problem.domain.from_unit(unit))

    def plot(self, name: str | None = None, *, ax: Any = None, **options: Any) -> Any:
        """Draw the fields, or one quantity on `ax`, and return the Matplotlib figure.

        The options are `mesh=True` to show the cells, `reference=True` for the coordinates in
        which the shocks stand still, and those of Matplotlib's `tripcolor`.
        """
        return plotting.plot(self._rows, name, ax, **options)

    def write(self, path: PathLike) -> None:
        """Write the fields and derived quantities as a .vtu file for ParaView, shocks sharp."""
        vtu.write(self._rows, file_name(path))

    def to_dolfinx(self, comm: Any = None) -> Any:
        """A discontinuous `dolfinx.fem.Function` with a component for each field.

        Its mesh is the deformed one, in physical units. This is collective on `comm`, by default
        all ranks, which must hold the same solution.
        """
        member = self._rows.require_single("to_dolfinx")
        try:
            from ..bindings import export
        except ModuleNotFoundError as missing:
            raise ModuleNotFoundError(
                f"to_dolfinx needs FEniCSx, and {missing.name} is not installed", name=missing.name
            ) from None
        return export.to_function(self._rows.problem, member, self._rows.mu[0], comm)

    def __repr__(self) -> str:
        return f"<{self._rows.describe()}>"


class _Row:
    """The lazy parts of one row; a class, so that a solution can be sent between processes."""

    def __init__(self, whole: Solution, index: Array) -> None:
        self._whole, self._index = whole, index

    def __call__(self) -> Array:
        return np.atleast_1d(self._whole.error_estimate)[self._index]

    def sensitivities(self) -> tuple[Array, Array]:
        by_state, by_map = self._whole._rows.sensitivities
        return by_state[self._index], by_map[self._index]
