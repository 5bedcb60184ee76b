"""A steady plane mesh whose sides are the smooth `Walls` through its points.

From format 3, a model file has these keys for it, beside those of any mesh::

    problem     corners, walls

Those are numbers of the mesh's points, and of the sides on which the law stated a condition.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import PPoly

from ...errors import InputError
from ...parameters.box import Box
from ...parameters.designs import cover_box, kronecker_sequence
from ...rounding import NUDGE
from ...types import Array, Tree
from ..boundaries import BoxSide, Stations
from ..domain import SLACK
from .domain import MeshDomain
from .mesh import Mesh
from .morphing import Morph
from .sides import MeshSide
from .simplices import Places
from .sites import Sites
from .walls import Walls, find_corners

_SHAPES = 8
"""Parameters at which a moving mesh's corners are looked for, beside those on the box's faces."""


@dataclass(frozen=True)
class CurvedSide(BoxSide):
    """Its curves begin at the s of `starts`, and have `signs`. It is read at the `usual` s."""

    starts: Array
    signs: Array
    usual: Array

    def pick(self, s: Array | None, joints: Array) -> Stations:
        return super().pick(self.usual if s is None else s, joints)

    def build_rule(self, joints: Array, ends: Array, degree: int, moves: Array | None) -> Stations:
        """The nodes of each facet have the inside on their left, and keep off the next curve."""
        facet, s, slide = super().build_rule(joints, ends, degree, moves)
        nodes = s.reshape(len(s), joints.shape[1] - 1, -1)
        middles = nodes.mean(axis=2, keepdims=True)
        curve = self.starts[1:].searchsorted(middles)
        low, high = self.starts[curve] + NUDGE, np.append(self.starts[1:], 2)[curve] - NUDGE
        order = np.arange(nodes.shape[2])
        order = np.where(self.signs[curve] > 0, order, order[::-1])
        s = np.take_along_axis(nodes.clip(low, high), order, -1).reshape(s.shape)
        if moves is not None:
            slide = np.take_along_axis(slide.reshape(-1, *nodes.shape), order[None], -1)
        return Stations(facet, s, slide if moves is None else slide.reshape(-1, *s.shape))


@dataclass(frozen=True, eq=False, kw_only=True)
class CurvedDomain(MeshDomain):
    """Its walls have kinks at the points `corners`."""

    corners: Array

    @classmethod
    def around(cls, domain: MeshDomain) -> CurvedDomain:
        """The same mesh, with the corners that it has anywhere in the range of its shapes."""
        shapes, morph = [domain.mesh.points], domain.morph
        if morph is not None:
            mu = morph.box.from_unit(cover_box(_SHAPES, len(morph.box))[-4 * _SHAPES :])
            shapes += [*(shapes[0] + morph.shift(mu, np.s_[:]))]
        parts = {entry.name: getattr(domain, entry.name) for entry in fields(MeshDomain)}
        return cls(**parts, corners=find_corners(domain.mesh, domain.stated, shapes))

    @cached_property
    def walls(self) -> Walls:
        return Walls(self.mesh, self.stated, self.corners)

    def place_walls(self, c: Array, mu: Array) -> Array:
        """The walls' physical points (n, k, 2) at `c` (n or 1, k), for `mu` (n, P)."""
        return self._trace(c, mu, 0)

    def _trace(self, c: Array, mu: Array, order: int) -> Array:
        points = self.walls.position(c, order)
        if self.morph is None:
            return points
        weights = self._weights.shift(mu, np.s_[:])
        return points + (self._moves(c, order) @ weights[:, None, :, None])[..., 0]

    @cached_property
    def _moves(self) -> PPoly:
        assert self.morph is not None
        return self.walls.interpolate(self.morph.modes)

    @cached_property
    def _weights(self) -> Morph:
        """Its moves are the weights of the shape's modes."""
        assert self.morph is not None
        return replace(self.morph, modes=np.eye(self.morph.modes.shape[-1]))

    @cached_property
    def _curved_sides(self) -> dict[str, CurvedSide]:
        return {}

    def open_side(self, name: object) -> CurvedSide | MeshSide:  # type: ignore[override]
        """A side that is not stated lies inside or within another, and keeps straight facets."""
        if (name := self._check_side(name)) not in self.stated:
            return super().open_side(name)
        if name not in self._curved_sides:
            self._curved_sides[name] = self._build_side(self.stated.index(name))
        return self._curved_sides[name]

    def project(self, points: Array, side: str = "") -> Array:
        """They lie anywhere in the cells or on the walls, so a coarse mesh hides nothing."""
        if side:
            return self.to_scaled(self.walls.position(self._spread_along(len(points), side)[0]).T).T
        simplices, draws = self.mesh.simplices, kronecker_sequence(np.arange(len(points)), 3, 0.5)
        weights = np.diff(np.sort(draws[:, 1:]), prepend=0, append=1)
        places = Places((len(simplices.corners) * draws[:, 0]).astype(int), weights)
        return self.to_scaled(simplices.interpolate(self.mesh.points, places).T).T

    def name_normals(self, count: int, side: str = "", mu: Array | None = None) -> dict[str, Array]:
        c, signs = self._spread_along(count, side or self.stated[0])
        tangents = self.walls.position(c, 1) if mu is None else self._trace(c[None], mu[None], 1)[0]
        dx, dy = tangents.T
        return {"nx": signs * dy / np.hypot(dx, dy), "ny": -signs * dx / np.hypot(dx, dy)}

    def _spread_along(self, count: int, side: str) -> tuple[Array, Array]:
        """So many c, about as many on each facet of a `side`, and their curves' signs."""
        curves = [z for z in self.walls.curves if z.side == self.stated.index(side)]
        facets = np.hstack(
            [[z.knots[:-1], np.diff(z.knots), 0 * z.knots[1:] + z.sign] for z in curves]
        )
        facet, share = np.divmod((np.arange(count) + 0.5) / count * facets.shape[1], 1)
        starts, lengths, signs = facets[:, facet.astype(int)]
        return starts + share.clip(SLACK) * lengths, signs

    def _build_side(self, side: int) -> CurvedSide:
        numbers, curves = zip(*(z for z in enumerate(self.walls.curves) if z[1].side == side))
        knots = [curve.knots - 2 * k for k, curve in zip(numbers, curves)]
        starts, signs = np.array([z[0] for z in knots]), np.array([z.sign for z in curves])
        usual = np.concatenate([(z[1:] + z[:-1]) / 2 for z in knots])
        if not self.sites.in_cells:
            s = np.concatenate([z.clip(z[0] + NUDGE, z[-1] - NUDGE) for z in knots])
            usual = s[np.sort(np.unique(np.concatenate([z.nodes for z in curves]), True)[1])]

        def join(s: Array) -> Array:
            return s + 2 * (numbers[0] + starts[1:].searchsorted(s))

        def differentiate(s: Array, mu: Array) -> tuple[Array, Array]:
            c, mu = join(s), mu[:, 0]
            by_mu = np.zeros((mu.shape[1], 2, 1, 1))
            if self.morph is not None:
                slopes = self._weights.differentiate(mu, np.s_[:])
                by_mu = np.moveaxis((self._moves(c) @ slopes[:, :, None, :, None])[..., 0], -1, 1)
            return np.moveaxis(self._trace(c, mu, 1), -1, 0), by_mu

        def locate(s: Array, mu: Array) -> Array:
            return self.place_walls(join(s), mu[:, 0])

        return CurvedSide(locate, differentiate, 1, starts, signs, usual)

    @cached_property
    def _bulges(self) -> Array:
        """At each point, how far the walls beside it reach out of the mesh's straight cells."""
        bulges = np.zeros(len(self.mesh.points))
        for _, nodes, knots, sign, _ in self.walls.curves:
            ends = self.mesh.points[nodes] @ [1, 1j]
            places = knots[:-1] + np.diff(knots) * np.linspace(0, 1, 9)[:, None]
            arms, steps = self.walls.position(places) @ [1, 1j] - ends[:-1], np.diff(ends)
            heights = (-sign * (arms * steps.conj()).imag / np.abs(steps)).max(axis=0)
            np.maximum.at(bulges, np.r_[nodes[:-1], nodes[1:]], np.tile(1.1 * heights, 2))
        return bulges

    def find_places(self, points: Array, mesh: Mesh | None = None) -> tuple[Places, Array]:
        """A point between a straight facet and its wall is inside, at the nearest place."""
        mesh, (places, inside) = mesh or self.mesh, super().find_places(points, mesh)
        if self._bulges.any() and not inside.all():
            local, simplices = self.from_scaled(points[:, ~inside]).T - mesh.origin, mesh.simplices
            near = places.pick(~inside)
            gaps = np.linalg.norm(simplices.interpolate(simplices.points, near) - local, axis=1)
            inside[~inside] = gaps <= simplices.interpolate(self._bulges, near)
        return places, inside

    def locate(self, points: Array, mu: Array) -> Array:
        """The move of the nearest place is taken off, so a point stays beyond a straight facet."""
        located = super().locate(points, mu)
        for row, unit in enumerate(located.swapaxes(0, 1)) if self.moves else ():
            known = ~np.isnan(unit[0])
            reached = self.to_scaled(self.from_unit(unit[:, known].T, mu[row]).T)
            unit[:, known] += points[:, known] - reached
        return located

    @cached_property
    def _log_density(self) -> Array:
        sites = Sites(self.mesh, False)
        counts = np.bincount(self.mesh.simplices.corners.ravel(), minlength=len(sites)) / 3
        shares = (counts + SLACK) / counts.sum()
        return np.log(shares * self.lengths.prod() / np.where(counts, sites.volumes, 1))

    def measure_density(self, points: Array) -> Array:
        """The share of the mesh's triangles per unit of scaled area, at unit `points` (k, 2)."""
        places = self.find_places(points.T)[0]
        return np.exp(self.mesh.simplices.interpolate(self._log_density, places))

    def to_tree(self) -> Tree:
        walls = np.array([self.sides.index(name) for name in self.stated])
        return {**super().to_tree(), "corners": self.corners, "walls": walls}

    @classmethod
    def from_tree(cls, tree: Tree, axes: tuple[str, ...], box: Box) -> CurvedDomain:
        plain = MeshDomain.from_tree(tree, axes, box)
        if axes != ("x", "y") or plain.mesh.dimension != 2 or tree["corners"].ndim != 1:
            raise InputError("the corners do not fit the mesh")
        parts = {entry.name: getattr(plain, entry.name) for entry in fields(MeshDomain)}
        parts["stated"] = tuple(plain.sides[number] for number in tree["walls"])
        return cls(**parts, corners=tree["corners"])
