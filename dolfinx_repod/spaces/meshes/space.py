"""The space of a model on the user's own mesh. A member is what the solver would have written.

It has a value at each site x_j and frame t_i, and is read between those as the data are:

    u(x_j, t_i) = clip((Σ α_n ζ_n)(Φ⁻¹(x_j, t_i)) + Σ α_n ρ_n(x_j, t_i)).

The `remainders` ρ hold what reading a run through the map and back would lose, so that a model
reproduces its runs. They and the bounds are ours. From format 3, a model file has these keys::

    space       remainders, [modes], maps, [bounds, groups]
    maps        velocities, heights, arrivals, delays

`modes` and `remainders` are (sites, frames, fields, N), in single precision. With no
map there are only the latter. `velocities` is (M, points, axes), with a further axis if `heights`
has a column; `arrivals` and `delays` are log τ̄ and the ψ of `maps.meshes.clocks`. A place of the
`bounds` is a site's group, times the number of windows in time, plus the window.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.sparse import csr_array

from ...domain.domain import Domain
from ...domain.mask import Mask
from ...domain.meshes.domain import MeshDomain
from ...domain.meshes.simplices import BLOCK, Places, list_blocks
from ...domain.meshes.sites import renumber
from ...errors import InputError
from ...maps.meshes.maps import MeshMaps
from ...rounding import TINY
from ...types import Array, Tree
from ..bounds import Bounds, Coefficients, append_one
from ..parts import Query, Rule, Span
from ..protocol import POINTS_AT_ONCE
from . import parts
from .envelope import Envelope
from .resampling import Resampler, read_series, spread_in_time

_STEP = 1e-6
"""Of a central difference along the weights' derivatives, relative to the weights."""
_WINDOWS = 8
"""Bounds are kept at so many times at most, and are linear between them."""


def list_windows(times: Array) -> Array:
    """The frames at which bounds are kept."""
    return np.unique(np.linspace(0, len(times) - 1, _WINDOWS).round().astype(int))


@dataclass(frozen=True, eq=False)
class MeshSpace:
    """The `modes` ζ and `remainders` ρ on a `domain`. The sites' `groups` share `bounds`."""

    domain: MeshDomain
    maps: MeshMaps
    modes: Array | None
    remainders: Array
    bounds: Bounds | None = None
    groups: Array | None = None
    envelope: Envelope | None = None
    masks: ClassVar[tuple[Mask, ...]] = ()
    difference_step: ClassVar[float] = 1e-6

    @property
    def mode_counts(self) -> tuple[int, int]:
        return self.remainders.shape[-1], len(self.maps)

    @property
    def map_modes(self) -> Array:
        """(M, d, sites): each velocity in physical units, and for time each ψ."""
        sites, axes, flows = self.domain.sites, self.domain.dimension, self.maps.flows
        modes = np.zeros((len(self.maps), len(self.domain.bounds), len(sites)))
        at_sites = flows.geometry.interpolate(flows.modes.transpose(1, 2, 0), sites.places)
        modes[: len(flows.modes), :axes] = at_sites[:, :axes].T
        modes[len(flows.modes) :, -1] = self.maps.clocks.modes
        return modes

    @property
    def map_gradients(self) -> Array:
        """Zero, since neither a flow nor a clock can fold."""
        return np.zeros((1, *[len(self.domain.bounds)] * 2, len(self.maps)))

    @cached_property
    def resampler(self) -> Resampler:
        return Resampler(self.domain.sites, self.maps.flows.geometry)

    def limit(self, alpha: Coefficients, allowance: float | None) -> MeshSpace:
        """Its bounds are fitted to the runs themselves, and can only be taken away."""
        return self if allowance is not None else replace(self, bounds=None, groups=None)

    def hide(self, values: Array, points: Array) -> Array:
        return values

    def read_sites(self, alpha: Array, a: Array, sites: Array, frames: Array) -> Array:
        """Every member at some `sites` (k,) and `frames` (m,): (n, k, m, D). All else uses it."""
        result = np.empty((len(alpha), len(sites), len(frames), self.remainders.shape[2]))
        flows, (by_flow, by_clock) = self.maps.flows, self.maps.split(a)
        room = max(len(sites), len(flows.geometry.points) // 32)
        for rows in list_blocks(len(alpha), BLOCK // max(room, 1)):
            places = flows.apply(-by_flow[rows], self.domain.sites.places.pick(sites))
            for k, row in enumerate(range(*rows.indices(len(alpha)))):
                own = places.pick(np.s_[k * len(sites) : (k + 1) * len(sites)])
                result[row] = self._read_member(alpha[row], by_clock[row], sites, own, frames)
        if self.envelope is not None:
            self.envelope.cap(result, alpha, sites)
        return result

    def _read_member(
        self, alpha: Array, a: Array, sites: Array, at: Places, frames: Array
    ) -> Array:
        """For the clocks' weights `a`, and the places `at` which the sites are in the reference."""
        knots, clocks = self.domain.times, self.maps.clocks
        stencil = self.resampler.build_stencil(at) if len(self.maps.flows.modes) else None
        sources = sites if stencil is None else np.arange(len(self.remainders))[stencil.sources]
        times = clocks.invert(a, sources, knots[frames]) if len(a) else knots[None, frames]
        values = _add_modes(self.remainders, alpha, sites, frames)
        if self.modes is not None:
            moved = read_series(_add_modes(self.modes, alpha, sources), knots, times)
            values += moved if stencil is None else stencil(moved)
        if self.bounds is None or self.groups is None:
            return values
        windows, weights = knots[list_windows(knots)], self.bounds.weights
        groups, index = renumber(self.groups[sources], self.bounds.count)
        table = weights.reshape(-1, len(windows), 2 * values.shape[-1], weights.shape[-1])
        ends = read_series(
            _add_modes(table, append_one(alpha[None])[0], groups)[index], windows, times, False
        )
        ends = ends if stencil is None else stencil(ends, sharp=False)
        first, second = ends[..., ::2], ends[..., 1::2]
        return values.clip(np.minimum(first, second), np.maximum(first, second))

    def blend(self, alpha: Array, a: Array, stencil: csr_array, times: Array) -> Array:
        """Every member (n, k, D) at the k places of a `stencil`, each at its own scaled time."""
        result = np.zeros((len(alpha), len(times), self.remainders.shape[2]))
        if not result.size:
            return result
        sites, frames, matrix = spread_in_time(stencil, self.domain.times, times)
        for rows in list_blocks(len(alpha), POINTS_AT_ONCE // matrix.shape[1]):
            values = self.read_sites(alpha[rows], a[rows], sites, frames)
            for member, nodal in zip(result[rows], values):
                member[:] = matrix @ nodal.reshape(-1, nodal.shape[-1])
        return result

    def tabulate_sites(self, alpha: Array, a: Array, times: Array) -> Array:
        knots = self.domain.times
        place = np.interp(times, knots, np.arange(len(knots)))
        frames = np.unique([np.floor(place), np.ceil(place)]).astype(int)
        values = self.read_sites(alpha, a, np.arange(len(self.remainders)), frames)
        if np.array_equal(frames, place):
            return values
        return np.array([read_series(z, knots[frames], times[None], False) for z in values])

    def _read_places(self, alpha: Array, a: Array, places: Places, times: Array) -> Array:
        return self.blend(alpha, a, self.domain.sites.build_stencil(places), times)

    def tabulate(self, alpha: Array, a: Array, points: Array) -> Array:
        return self._read_places(alpha, a, self.domain.find_places(points)[0], points[-1])

    def values(self, alpha: Array, a: Array, row: Array, points: Array) -> Array:
        result = np.empty((self.remainders.shape[2], len(row)))
        for member in np.unique(row)[:, None]:
            own = np.flatnonzero(row == member)
            result[:, own] = self.tabulate(alpha[member], a[member], points[:, own])[0].T
        return result

    def differentiate(
        self, alpha: Array, a: Array, slopes: Sequence[Array], row: Array, points: Array
    ) -> tuple[Array, Array]:
        """By central differences of the weights, and of the places within their simplices."""
        domain, state = self.domain, np.empty((self.remainders.shape[2], len(row)))
        places, changes = domain.find_places(points)[0], np.empty((len(slopes[2]), *state.shape))
        slides = (slopes[2] * domain.lengths[:, None])[:, : domain.dimension]
        turns = np.einsum("kja,pak->pkj", domain.mesh.simplices.gradients[places.simplex], slides)
        for member in np.unique(row)[:, None]:
            own = np.flatnonzero(row == member)
            at, weights, times = places.pick(own), (alpha[member], a[member]), points[-1, own]
            stencil = domain.sites.build_stencil(at)
            state[:, own] = self.blend(*weights, stencil, times)[0].T
            by_weights = [slope[member] for slope in slopes[:2]]
            changes[..., own] = self.vary(*weights, by_weights, stencil, times)[:, :, 0]
            for change, turn in zip(changes, turns[:, own]) if domain.moves else ():
                step = _STEP / (np.abs(turn).max(axis=1, keepdims=True) + 1e-30)
                ahead, behind = (
                    self._read_places(*weights, at._replace(weights=at.weights + z * turn), times)
                    for z in (step, -step)
                )
                change[:, own] += ((ahead - behind)[0] / (2 * step)).T
        return state, changes

    def vary(
        self, alpha: Array, a: Array, slopes: Sequence[Array], stencil: csr_array, times: Array
    ) -> Array:
        """The derivatives (P, D, n, k) of `blend`, for those of α (n, P, N) and a (n, P, M)."""
        weights, rates = np.hstack([alpha, a])[:, None], np.concatenate(slopes[:2], axis=-1)
        steps = _STEP * np.abs(weights).max(axis=-1) / (np.abs(rates).max(axis=-1) + TINY**0.5)
        steps = np.where(steps > 0, steps, _STEP)[..., None]
        near = np.array([weights + steps * rates, weights - steps * rates])
        alpha, a = np.hsplit(np.nan_to_num(near).reshape(-1, near.shape[-1]), [alpha.shape[1]])
        values = self.blend(alpha, a, stencil, times).reshape(*near.shape[:3], len(times), -1)
        return ((values[0] - values[1]) / (2 * steps[..., None])).transpose(1, 3, 0, 2)

    def move_nodes(self, a: Array) -> Array:
        """The sites, and in time each at every frame: (n, sites, [frames], d)."""
        domain, (by_flow, by_clock) = self.domain, self.maps.split(a)
        places = self.maps.flows.apply(by_flow, domain.sites.places)
        points = domain.mesh.simplices.interpolate(domain.mesh.points, places)
        times = np.array([self.maps.clocks.apply(row, np.s_[:], domain.times) for row in by_clock])
        nodes = np.moveaxis(domain.pad(points.reshape(*times.shape[:2], 1, -1), times), 0, -1)
        return nodes[:, :, 0] if domain.steady else nodes

    def tabulate_nodes(self, alpha: Array) -> Array:
        values = np.moveaxis(
            (self.remainders if self.modes is None else self.modes) @ alpha.T, -1, 0
        )
        return values[:, :, 0] if self.domain.steady else values

    def cut_lines(self, query: Query, places: Array) -> Iterator[parts.Segments]:
        return parts.cut_lines(self, query, places)

    def cover(self, query: Query) -> Iterator[parts.Frames]:
        yield parts.Frames(self, query)

    def list_rules(self, query: Query, spans: Sequence[Span]) -> Iterator[Rule]:
        return parts.list_rules(self, query, spans)

    def trace(self, query: Query, side: str) -> parts.SideTrace:
        return parts.SideTrace(self, query, self.domain.open_side(side))

    def list_elements(self, query: Query, time: float | None, reference: bool) -> parts.Cells:
        if time is None and not self.domain.steady:
            raise InputError("a solution on a mesh is shown at one time t")
        return parts.Cells(self, query, time or 0.0, reference)

    def describe(self) -> dict[str, str]:
        sites, counts = self.domain.sites, map(len, (self.maps.flows.modes, self.maps.clocks.modes))
        kinds = [
            z for z, n in zip(("a flow along the walls", "a clock at each place"), counts) if n
        ]
        where = f"in {len(sites):,} cells" if sites.in_cells else f"at {len(sites):,} points"
        return {
            "values": where + f", in {len(self.domain.times)} frames" * (not self.domain.steady),
            "map": " and ".join(kinds) or "none",
        }

    def to_tree(self) -> Tree:
        tree: Tree = {"remainders": self.remainders}
        tree["maps"] = self.maps.to_tree(self.domain.dimension)
        if self.modes is not None:
            tree["modes"] = self.modes
        if self.envelope is not None:
            tree |= self.envelope.to_tree()
        if self.bounds is None:
            return tree
        return {**tree, "bounds": self.bounds.to_tree(), "groups": self.groups}

    @classmethod
    def from_tree(cls, tree: Tree, fields: int, domain: Domain) -> MeshSpace:
        if not isinstance(domain, MeshDomain):
            raise InputError("its space does not fit the domain, which has no mesh")
        maps, remainders = MeshMaps.from_tree(tree["maps"], domain.sites), tree["remainders"]
        modes, shape = tree.get("modes"), remainders.shape
        wanted = len(domain.sites), len(domain.times), fields
        if shape[:-1] != wanted or not shape[-1] or (modes is not None and modes.shape != shape):
            raise InputError("the modes do not fit the mesh, the frames or the fields")
        envelope = Envelope.from_tree(tree, domain, shape[-1])
        if "bounds" not in tree:
            return cls(domain, maps, modes, remainders, envelope=envelope)
        groups = tree["groups"]
        count = (int(groups.max()) + 1) * len(list_windows(domain.times)) * fields
        bounds = Bounds.from_tree(tree["bounds"], count, shape[-1])
        fits = groups.shape == shape[:1] and groups.dtype.kind == "i" and groups.min() >= 0
        if not fits or len(bounds.sites) != count:
            raise InputError("the bounds do not fit the mesh")
        return cls(domain, maps, modes, remainders, bounds, groups, envelope)


def _add_modes(table: Array, alpha: Array, sites: Array, frames: Array | None = None) -> Array:
    """Σ α_n of a `table` (sites, frames, ·, N), at some `sites` and by default all `frames`."""
    count = table.shape[1] if frames is None else len(frames)
    result = np.empty((len(sites), count, table.shape[2]))
    for part in list_blocks(len(sites), 2 * BLOCK // (count * table[0, 0].size)):
        is_whole = count == table.shape[1]
        rows = table.take(sites[part], axis=0) if is_whole else table[sites[part, None], frames]
        sums = rows.reshape(-1, len(alpha)).astype(float) @ alpha
        result[part] = sums.reshape(rows.shape[:-1])
    return result
