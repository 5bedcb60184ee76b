"""A mesh as a domain, alone or times an interval of time.

Scaled points are measured in the bounds, as for a box. Unit points are those of the reference mesh,
and differ from scaled ones only if it moves. From format 3, a model file has these keys for it::

    problem     mesh, in_cells, [times], [sag], [morph (modes, fit, slack)]
    mesh        points, cells, labels, sides, [edges, middles]

`labels` is JSON: the cells' dimension, the reference system, and the names of `sides` "0", "1", ….
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ...errors import InputError
from ...parameters.box import Box
from ...parameters.designs import kronecker_sequence
from ...rounding import ROUNDING
from ...symbolic.formula import Formula, Operand, variable
from ...types import Array, Coordinates, Tree
from ..domain import SLACK, Domain
from .mesh import Mesh
from .morphing import Morph
from .sides import MeshSide, list_facets
from .simplices import Places, differentiate_weights, list_opposite_faces
from .sites import Sites


def _spread(count: int, total: int) -> Array:
    """So many numbers under `total`, of which any first few are spread evenly."""
    return (total * kronecker_sequence(np.arange(count), 1, 0.5)[:, 0]).astype(int)


@dataclass(frozen=True, eq=False, kw_only=True)
class MeshDomain(Domain):
    """Values at the `sites`, and at the scaled `times` of the frames; one of those if steady."""

    sites: Sites
    times: Array
    morph: Morph | None = None
    sag: float = 0.0
    """The share of a cell's radius by which the runs' own meshes may pass its curved walls."""
    stated: tuple[str, ...] = ()
    joined: tuple[tuple[str, str], ...] = ()
    """The sides on which a law states a condition, and its periodic pairs. Neither is stored."""

    @classmethod
    def of(
        cls, sites: Sites, t: Array | None, morph: Morph | None = None, hull: Array | None = None
    ) -> MeshDomain:
        """For frames at the physical times `t`. The `hull` (·, axes) holds all that it moves to."""
        points = sites.mesh.points if hull is None else hull
        low, high = points.min(axis=0), points.max(axis=0)
        rows = [*zip(low, np.where(high > low, high, low + (high - low).max()))]
        axes = (*"xyz"[: len(rows)], *"t" * (t is not None))
        rows += [(0.0, 1.0)] * (len(axes) == 1) if t is None else [(t[0], t[-1])]
        times = np.zeros(1) if t is None else (t - t[0]) / (t[-1] - t[0])
        return cls(axes, np.array(rows), sites=sites, times=times, morph=morph)

    @property
    def mesh(self) -> Mesh:
        """The reference mesh."""
        return self.sites.mesh

    @property
    def has_frames(self) -> bool:
        return not self.steady

    @property
    def frames(self) -> Array:
        return self.times

    @property
    def mesh_files(self) -> tuple[str, ...]:
        return ".vtu", ".pvd", ".nc"

    @property
    def crs(self) -> str | None:
        return self.mesh.crs

    def measure_spacing(self, mu: Array) -> float:
        return float(np.sqrt(np.median(self.deform(mu).mesh.sizes)))

    @property
    def fills_bounds(self) -> bool:
        return False

    @property
    def fills_unit_box(self) -> bool:
        return False

    @property
    def moves(self) -> bool:
        return self.morph is not None

    @property
    def inputs(self) -> tuple[str, ...]:
        return (*self.axes, *"y" * len(self.idle_places))

    @property
    def sides(self) -> list[str]:
        return list(self.mesh.sides)

    @property
    def stated_sides(self) -> list[str]:
        return list(self.stated)

    @property
    def traced_sides(self) -> list[str]:
        return self.sides

    @property
    def scheme_sides(self) -> dict[str, None]:
        return dict.fromkeys(self.stated)

    def normal(self, side: str) -> list[Formula]:
        return [variable(f"n{z}") for z in self.axes[: self.dimension]]

    def place(self, side: str) -> dict[str, Operand]:
        return {}

    def project(self, points: Array, side: str = "") -> Array:
        """The centres of cells or facets, each about as often as any other."""
        places = self.mesh.centres
        if side:
            places = self.mesh.points[self.open_side(side).facets].mean(axis=1)
        return self.pad(places[_spread(len(points), len(places))], points[:, -1]).T

    def name_normals(self, count: int, side: str = "", mu: Array | None = None) -> dict[str, Array]:
        """Inside, they are those of some side. They turn with the shape at `mu` (P,)."""
        boundary = self.open_side(side or self.sides[0])
        rows = _spread(count, len(boundary.facets))
        ends = self.mesh.points[nodes := boundary.facets[rows].ravel()]
        if self.morph is not None and mu is not None:
            ends = ends + self.morph.shift(mu[None], nodes)[0]
        dx, dy = (ends[1::2] - ends[::2]).T
        return dict(
            zip(("nx", "ny"), np.array([dy, -dx]) * boundary.signs[rows] / np.hypot(dx, dy))
        )

    @cached_property
    def _boundaries(self) -> dict[str, MeshSide]:
        return {}

    def open_side(self, name: object) -> MeshSide:
        if (name := self._check_side(name)) not in self._boundaries:
            parts = list_facets(self.mesh, name)
            self._boundaries[name] = MeshSide(self.sites, *parts, self._shift, self._move)
        return self._boundaries[name]

    def _shift(self, mu: Array, points: Array) -> Array:
        still = np.zeros((len(mu), *points.shape, self.dimension))
        return still if self.morph is None else self.morph.shift(mu, points)

    def _move(self, mu: Array, points: Array) -> Array:
        still = np.zeros((*mu.T.shape, *points.shape, self.dimension))
        return still if self.morph is None else self.morph.differentiate(mu, points)

    def deform(self, mu: Array) -> Sites:
        """The sites of the mesh for one parameter (P,)."""
        if self.morph is None:
            return self.sites
        points = self.mesh.points + self.morph.shift(mu[None], np.s_[:])[0]
        return Sites(self.mesh.move(points), self.sites.in_cells)

    def split_by_shape(self, mu: Array) -> Iterator[tuple[Array, Sites]]:
        """The rows of `mu` (n, P) that have one mesh, and its sites."""
        for rows in np.arange(len(mu)).reshape((-1, 1) if self.moves else (1, -1)):
            yield rows, self.deform(mu[rows[0]])

    def outline(self, mu: Array, count: int = 401) -> Array:
        mesh = self.deform(mu).mesh
        corners, outer = mesh.simplices.corners, mesh.simplices.neighbours < 0
        return mesh.points[corners if mesh.dimension == 1 else list_opposite_faces(corners)[outer]]

    def scatter_points(self, count: int, mu: Array | None = None) -> Array:
        """The sites, each as often as any other, and in time the frames."""
        points, frames = (self.sites if mu is None else self.deform(mu)).points, len(self.times)
        total = len(points) * frames
        index = np.random.default_rng(0).choice(total, min(count, total), replace=False)
        site, frame = np.divmod(np.sort(index), frames)
        return self.pad(points[site], self.times[frame])

    def find_places(self, points: Array, mesh: Mesh | None = None) -> tuple[Places, Array]:
        """Where finite scaled `points` (d, k) are in a `mesh`, and whether they are inside."""
        mesh, space = mesh or self.mesh, np.s_[: self.dimension]
        local = points[space].T * self.lengths[space] + (self.bounds[space, 0] - mesh.origin)
        slack = SLACK * self.lengths[space].max() + (self.morph.slack if self.morph else 0.0)
        return mesh.simplices.locate(local, slack, self.sag)

    def find_gauges(self, points: Array) -> tuple[Array, csr_array]:
        """Which scaled `points` (d, k) are inside, and their stencil. The last ones are kept."""
        last = vars(self).get("_gauges")
        if last is None or not np.array_equal(last[0], points):
            places, inside = self.find_places(points)
            last = vars(self)["_gauges"] = points.copy(), inside, self.sites.build_stencil(places)
        return last[1:]

    def scale(self, coordinates: Coordinates, strict: bool) -> Array:
        points = self.broadcast(*coordinates)
        if strict and not self.steady:
            self.scale_along(self.dimension, points[-1])
        scaled = self.to_scaled(points)
        return np.array([*scaled, *(np.full(scaled.shape[1:], z) for z in self.idle_places)])

    def scale_gauges(self, place: Coordinates) -> Array:
        places = super().scale_gauges(place)
        if not self.steady and not self.moves:
            flat = places.reshape(len(places), -1)
            for column in np.flatnonzero(~self.find_gauges(flat)[0])[:1]:
                pairs = zip(self.axes, self.from_scaled(flat[:, column]))
                raise InputError(
                    f"{', '.join(f'{a}={z:.8g}' for a, z in pairs)} is outside the mesh"
                )
        return places

    def locate(self, points: Array, mu: Array) -> Array:
        reach = np.where(np.arange(len(points)) < self.dimension, 1e3, 0.5 + SLACK)
        near = np.flatnonzero((np.abs(points.T - 0.5) <= reach).all(axis=1))
        located = np.full((len(points), len(mu) if self.moves else 1, points.shape[1]), np.nan)
        for rows, sites in self.split_by_shape(mu):
            places, inside = self.find_places(points[:, near], sites.mesh)
            unit = points[:, near[inside]]
            if self.moves:
                simplices, offset = self.mesh.simplices, self.mesh.origin
                local = simplices.interpolate(simplices.points, places.pick(inside))
                unit[: self.dimension] = self.to_scaled((offset + local).T)
            located[:, rows[0], near[inside]] = unit
        return located

    def from_unit(self, points: Array, mu: Array | None = None) -> Array:
        physical = self.bounds[:, 0] + points * self.lengths
        if self.morph is None or mu is None:
            return physical
        shape = np.broadcast_shapes(points.shape[:-1], mu.shape[:-1])
        physical, points, mu = (
            np.broadcast_to(z, (*shape, z.shape[-1])).reshape(-1, z.shape[-1]).copy()
            for z in (physical, points, mu)
        )
        places, (distinct, row) = self.find_places(points.T)[0], np.unique(mu, False, True, axis=0)
        for k, shifts in enumerate(self.morph.shift(distinct, np.s_[:])):
            own = np.flatnonzero(row == k)
            moves = self.mesh.simplices.interpolate(shifts, places.pick(own))
            physical[own, : self.dimension] += moves
        return physical.reshape(*shape, -1)

    def slide(self, points: Array, mu: Array) -> Array:
        slides = np.zeros((mu.shape[-1], len(self.bounds), len(points) if self.moves else 1))
        if self.morph is None:
            return slides
        places, (distinct, row) = self.find_places(points.T)[0], np.unique(mu, False, True, axis=0)
        for k, one in enumerate(distinct[:, None]):
            own = np.flatnonzero(row == k)
            nodes = self.mesh.simplices.corners[places.simplex[own]]
            corners = self.mesh.simplices.points[nodes]
            gradients = differentiate_weights(corners + self._shift(one, nodes)[0])
            moves = np.einsum("kj,pkja->pka", places.weights[own], self._move(one, nodes)[:, 0])
            changes = -np.einsum("kja,pka,kjb->pbk", gradients, moves, corners)
            slides[:, : self.dimension, own] = changes / self.lengths[: self.dimension, None]
        return slides

    def check_shapes(self, mu: Array) -> None:
        """A regression of the moves holds beyond the ranges only if it is exact."""
        morph = self.morph
        if morph is None or morph.slack <= ROUNDING * self.lengths.max():
            return
        for row in mu:
            shifts = morph.shift(np.array([row, row.clip(*morph.box.bounds.T)]), np.s_[:])
            if np.ptp(shifts, axis=0).max() > morph.slack + SLACK * self.lengths.max():
                where = morph.box.describe(row)
                raise InputError(f"the shape is known only within the ranges, not for {where}")

    def describe_region(self) -> str:
        cells, crs = f"{len(self.mesh.cells):,} cells", self.mesh.crs
        kind = f"a {'moving ' * self.moves}mesh of {cells}{f' ({crs:.40})' if crs else ''}"
        return f"{kind} with the sides {', '.join(self.sides)}, within "

    def to_tree(self) -> Tree:
        return {
            "domain": self.bounds,
            "mesh": self.mesh.to_tree(),
            "in_cells": int(self.sites.in_cells),
            **({} if self.steady else {"times": self.times}),
            **({"sag": self.sag} if self.sag else {}),
            **({} if self.morph is None else {"morph": self.morph.to_tree()}),
        }

    @classmethod
    def from_tree(cls, tree: Tree, axes: tuple[str, ...], box: Box) -> MeshDomain:
        mesh, times = Mesh.from_tree(tree["mesh"]), tree.get("times", np.zeros(1))
        if axes != (*"xyz"[: mesh.points.shape[1]], *"t" * ("times" in tree)):
            raise InputError("the mesh does not fit the axes")
        if "times" in tree and not (times[0], times[-1], np.diff(times).min() > 0) == (0, 1, True):
            raise InputError("the times of the frames do not rise from 0 to 1")
        morph = Morph.from_tree(tree["morph"], mesh.points.shape, box) if "morph" in tree else None
        sites, sag = Sites(mesh, bool(tree["in_cells"])), abs(float(tree.get("sag", 0)))
        return cls(axes, tree["domain"], sites=sites, times=times, morph=morph, sag=sag)

    def __getstate__(self) -> dict[str, object]:
        return {entry.name: getattr(self, entry.name) for entry in dataclasses.fields(self)}
