"""A solution on the whole domain, for one parameter or a batch."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import is_whole
from ..domain.problem import Problem
from ..errors import InputError
from ..spaces.protocol import Space
from ..storage.container import PathLike, file_name
from ..types import Array
from . import hazards, plotting, sides, vtu
from .batch import MultiMeshBatch, SolutionBatch
from .points import order_arguments
from .quantity import Quantity
from .reader import Reader
from .rows import SolutionRows

if TYPE_CHECKING:
    from mpi4py import MPI

    import dolfinx
    import xarray
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..domain.meshes.mesh import Mesh


class Solution:
    """What `Model.solve` and `solve` return. Call it at points, or index it by a field's name.

    For a batch, everything returned has a leading axis, and rows that are not `ok` hold NaN.
    """

    def __init__(
        self,
        problem: Problem,
        mu: Array,
        batch: bool,
        members: SolutionBatch[Space] | MultiMeshBatch,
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
    def ok(self) -> Array | bool:
        """Whether each row was solved."""
        return self._rows.ok.copy() if self._rows.batch else bool(self._rows.ok[0])

    @cached_property
    def error_estimate(self) -> Array:
        """The estimated relative L¹ error of the worst field; computed when first read."""
        return self._rows.present(self._rows.estimates.copy())

    def __call__(
        self,
        *coordinates: ArrayLike,
        outside: Literal["raise", "nan"] = "raise",
        **named: ArrayLike,
    ) -> Array:
        """The fields at physical points, on a last axis.

        The coordinates broadcast, and are in the order of the axes: x; x and t; x and y; or x, y
        and t. A point outside the domain raises an InputError, or with `outside="nan"` gives NaN.
        """
        rows, problem = self._rows, self._rows.problem
        by_axis = order_arguments(problem.domain.axes, coordinates, named)
        return rows.present(rows.read(problem.fields, by_axis, outside))

    def __getitem__(self, name: str) -> Quantity:
        return Quantity(self._rows, name)

    def on_mesh(self, t: ArrayLike | None = None) -> Array:
        """The fields where the data were, in their order: (points or cells, fields).

        In time, the axes of `t` come before the fields; by default it has the data's frames.
        """
        rows = self._rows
        return rows.present(rows.read_on_mesh(Reader.of(rows.problem, *self.fields), t))

    @property
    def mesh(self) -> Mesh:
        """The user's mesh, in the shape that is predicted for this solution."""
        domain = self._rows.problem.domain
        if domain.moves:
            self._rows.require_single("mesh")
        return domain.deform(self._rows.mu[0]).mesh

    def side(self, name: str, s: ArrayLike | None = None) -> Array:
        """The physical points (..., axes) of a side, at its own coordinate `s`.

        That runs from 0 to 1, from left to right or from bottom to top; by default in 200 steps.
        On a mesh the default is the side's own points, or for values in cells its facets' centres.
        """
        return self._rows.present(sides.place_side(self._rows, name, s))

    def discharge(
        self, line: ArrayLike, t: ArrayLike | None = None, *, of: str | Sequence[str] | None = None
    ) -> Array:
        """∫ q·n ds through a `line` (points, 2) in the plane, at the times `t`.

        It is positive downstream if the line runs from the left bank to the right. The vector q
        is that among the fields, or else `of` names it or its two components.
        """
        return self._rows.present(hazards.measure_discharge(self._rows, line, t, of))

    def row(self, index: int) -> Solution:
        """One solution of a batch."""
        if isinstance(index, np.ndarray) and not index.ndim:
            index = index.item()
        if not is_whole(index):
            raise InputError(f"a row's index is a whole number, not {index!r:.60}")
        if not -len(self._rows.mu) <= index < len(self._rows.mu):
            raise InputError(f"there is no row {index} in a batch of {len(self._rows.mu)}")
        rows, one = self._rows, np.array([index])
        estimate, slopes = partial(_pick_estimate, self, one), partial(_pick_slopes, rows, one)
        shares = {name: np.broadcast_to(z, rows.ok.shape)[one] for name, z in rows.shares.items()}
        parts = rows.problem, rows.mu[one], False, rows.members[one], rows.ok[one]
        return Solution(*parts, estimate, slopes, shares)

    def _shared(self) -> SolutionBatch[Space]:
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
        """The fields at the `nodes`, on a last axis. On triangles, that is the DG vector."""
        members, problem = self._shared(), self._rows.problem
        space, nodes = members.space, members.space.move_nodes(members.a)
        values = space.tabulate_nodes(members.alpha).astype(float)
        space.hide(values, np.moveaxis(problem.domain.wrap(nodes), -1, 0))
        if not problem.is_plain:
            whole = problem.complete(nodes, self._spread_mu(nodes), values)
            values = np.where(np.isnan(values), np.nan, whole)
        return self._rows.present(values)

    @property
    def nodes(self) -> Array:
        """The deformed mesh: each cell's Lagrange nodes as physical points, (cells, nodes, axes).

        The vertices come first for degree 1; in general they are nodes 0, -degree - 1 and -1. Along
        a periodic axis they may lie in any period. In (x, y, t) it is a grid, (nx, ny, nt, 3).
        """
        members, domain = self._shared(), self._rows.problem.domain
        nodes = members.space.move_nodes(members.a)
        points = domain.from_unit(nodes, self._spread_mu(nodes))
        return self._rows.present(points[..., : len(domain.axes)])

    def _spread_mu(self, nodes: Array) -> Array:
        """The parameters, with axes that broadcast against those of the `nodes`."""
        return np.expand_dims(self._rows.mu, tuple(range(1, nodes.ndim - 1)))

    def plot(
        self,
        name: str | None = None,
        *,
        ax: Axes | None = None,
        t: float | None = None,
        mesh: bool = False,
        reference: bool = False,
        window: ArrayLike | None = None,
        **options: object,
    ) -> Figure:
        """Draw the fields, or one quantity on `ax`, and return the Matplotlib figure.

        The options are `mesh=True` to show the cells, `reference=True` for the coordinates in
        which the shocks stand still, and those of Matplotlib's `tripcolor`, or `plot` for a curve.
        `t=` draws the profile at one time; in (x, y, t) the frame, by default the last.
        A `window` of two ranges, such as `[(0, 1), (-0.5, 0.5)]`, shows only that part.
        """
        return plotting.plot(self._rows, name, ax, t, mesh, reference, window, options)

    def write(self, path: PathLike, *, t: ArrayLike | None = None) -> None:
        """Write the fields and derived quantities as a .vtu file for ParaView, shocks sharp.

        In (x, y, t), write a .pvd: a series of frames at the times `t`, by default 51 of them, in
        numbered files beside it. A .vtu there is the frame at one time `t`. A model on a mesh
        writes its own cells, by default at its own times, and also UGRID as .nc.
        """
        vtu.write(self._rows, file_name(path), t)

    def to_xarray(
        self, *coordinates: ArrayLike | None, **named: ArrayLike | None
    ) -> xarray.Dataset:
        """An `xarray.Dataset` of the fields and derived quantities, NaN outside the domain.

        An axis takes its coordinates, or a whole number of equal cells for their centres. A batch
        has the first dimension "run", along which the parameters are coordinates.
        """
        from ..bindings import datasets

        by_axis = order_arguments(self._rows.problem.domain.axes, coordinates, named)
        return datasets.to_dataset(self._rows, by_axis)

    def to_dolfinx(
        self,
        comm: MPI.Comm | None = None,
        *,
        name: str | None = None,
        t: float | None = None,
        into: dolfinx.fem.Function | None = None,
    ) -> dolfinx.fem.Function:
        """A `dolfinx.fem.Function` of all fields, or of the quantity or vector `name`, at time `t`.

        It is discontinuous, on the deformed mesh in physical units; of intervals for x alone. Its
        `facet_tags` have the numbers in its `sides`. With periodic sides it is cut to the domain,
        and its cells share no nodes. This is collective on `comm`, by default all ranks, which must
        hold the same solution. Or it interpolates `into` your Function, on your mesh.
        """
        self._rows.require_single("to_dolfinx")
        try:
            from ..bindings import export
        except ModuleNotFoundError as missing:
            raise ModuleNotFoundError(
                f"to_dolfinx needs FEniCSx, and {missing.name} is not installed", name=missing.name
            ) from None
        if into is not None:
            return export.fill(self._rows, into, name, t)
        return export.to_function(self._rows, comm, name, t)

    def __repr__(self) -> str:
        return f"<{self._rows.describe()}>"


def _pick_estimate(batch: Solution, index: Array) -> Array:
    return np.atleast_1d(batch.error_estimate)[index]


def _pick_slopes(batch: SolutionRows, index: Array) -> tuple[Array, Array]:
    by_state, by_map = batch.sensitivities
    return by_state[index], by_map[index]
