"""Another solver's runs on a mesh, checked, and read one at a time on one reference mesh."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from ...domain.meshes.domain import MeshDomain
from ...domain.meshes.mesh import Mesh
from ...domain.meshes.sites import Sites
from ...domain.problem import Problem
from ...errors import InputError, spell
from ...io.contents import LazyRuns
from ...io.meshes import read_runs
from ...spaces.meshes.resampling import read_series
from ...types import Array
from .arrays import are_functions
from .dataset import StatedRuns
from .design import read_box, read_names, read_parameters
from .matching import Matching, match_meshes
from .runs import as_sequence, read_lines


@dataclass(frozen=True, eq=False)
class MeshRuns:
    """The runs of a `source`, at their own `times`, and on the meshes of a `matching`.

    Each is read at the sites and frames of the `domain`. The `positive` ones among its `fields`
    may be NaN where they are dry.
    """

    domain: MeshDomain
    source: LazyRuns
    times: list[Array] | None
    matching: Matching
    fields: tuple[str, ...]
    positive: Sequence[str]

    def read(self, row: int) -> Array:
        """(sites, frames, D)."""
        domain = self.domain
        values = self.matching.transfer(row, self._read_own(row), domain.sites.in_cells)
        if self.times is None:
            return values
        knots = (self.times[row] - domain.bounds[-1, 0]) / domain.lengths[-1]
        if np.array_equal(knots, domain.times):
            return values
        return read_series(values, knots, domain.times[None], sharp=False)

    def measure_loss(self, row: int) -> Array:
        """The mean (D,) that a run with a mesh of its own loses on the reference mesh."""
        return self.matching.measure_loss(row, self._read_own(row), self.domain.sites.in_cells)

    def measure_misplacement(self, row: int) -> Array:
        """The mean (D,) that a run loses because its points are regressed."""
        return self.matching.measure_misplacement(row, self.read(row), self.domain.sites.in_cells)

    def _read_own(self, row: int) -> Array:
        stored, times = self.source[row], None if self.times is None else self.times[row]
        values = _arrange(stored, self.matching.meshes[row], times, row, self.domain.sites.in_cells)
        if values.shape[-1] != len(self.fields):
            raise InputError(f"u[{row}] has {values.shape[-1]} fields, not {len(self.fields)}")
        return self._fill(stored, values, row)

    def _fill(self, stored: Array, values: Array, row: int) -> Array:
        """Where a positive field has no value it is zero, and so is any other that has none."""
        values = np.ma.filled(values, np.nan)
        if np.isfinite(values).all():
            return values
        depths = values[..., [name in self.positive for name in self.fields]]
        is_dry = (~(depths > 0)).any(axis=-1, keepdims=True)
        values = np.where(np.isnan(values) & is_dry, 0, values)
        if (bad := ~np.isfinite(values)).any():
            first = np.unravel_index(bad.argmax(), stored.shape)
            raise InputError(
                f"u[{', '.join(map(str, (row, *first)))}] is missing or not finite; mend it, or if "
                f"the ground is dry there, name the depth in {spell('positive')}"
            )
        return values


def _arrange(
    stored: Array, mesh: Mesh, times: Array | None, row: int, in_cells: bool | None
) -> Array:
    """A run's values as (sites, frames, D). Whether they are `in_cells` may be unknown."""
    counts, frames = (len(mesh.points), len(mesh.cells)), () if times is None else (len(times),)
    shapes = [(count, *frames) for count in (counts if in_cells is None else [counts[in_cells]])]
    if not stored.size or (stored.shape not in shapes and stored.shape[:-1] not in shapes):
        sites = {None: "points or cells", False: "points", True: "cells"}[in_cells]
        layout = ", ".join([sites, *(f"{count} times" for count in frames), "fields"])
        hint = "; is t missing?" if times is None and stored.ndim > 2 else ""
        raise InputError(
            f"u[{row}] has the shape {stored.shape}, but its mesh has {counts[0]} points and "
            f"{counts[1]} cells, and a run is ({layout}){hint}"
        )
    return stored.reshape(len(stored), *frames or (1,), -1)


def _list_meshes(mesh: Any, count: int) -> Sequence[Mesh]:
    if isinstance(mesh, Mesh):
        return [mesh] * count
    if isinstance(mesh, str) or not isinstance(mesh, Sequence):
        raise InputError(f"mesh is a Mesh, or a list with one for each run, not {mesh!r:.60}")
    if len(mesh) != count:
        raise InputError(f"there are {len(mesh)} meshes, and mu has {count} runs")
    return mesh


def _choose_times(times: list[Array]) -> Array:
    """Those of the run with most, within the range that all have."""
    start, end = max(own[0] for own in times), min(own[-1] for own in times)
    if start >= end:
        raise InputError("the runs have no range of t in common")
    finest = max(times, key=lambda own: ((own >= start) & (own <= end)).sum())
    step = np.diff(finest).min() / 10
    return np.r_[start, finest[(finest > start + step) & (finest < end - step)], end]


class StatedOnMesh(NamedTuple):
    """Snapshots as the user states them, with their `mesh` or meshes."""

    snapshots: StatedRuns
    mesh: object
    in_cells: bool | None


def _are_paths(u: object) -> bool:
    if isinstance(u, list | tuple) and u:
        return _are_paths(u[0])
    return isinstance(u, str | os.PathLike)


def gather_on_mesh(
    stated: StatedRuns, mesh: Any, in_cells: bool | None, steady: bool, periodic: object
) -> StatedOnMesh | None:
    """The snapshots, also where they came as files or Functions; or None if they lie on a grid."""
    coordinates, u = dict(stated.coordinates), stated.u
    first = coordinates.get("x")
    if mesh is None and hasattr(stated.mu, "data_vars"):  # its x and u are names, and no paths
        return None
    if u is None and (mesh is not None or _are_paths(first) or are_functions(first)):
        u = coordinates.pop("x", None)
    if are_functions(u):
        # Only here, since it needs dolfinx.
        lattices = import_module("...bindings.lattices", __package__)
        is_plain = mesh is None and not coordinates
        on_box = stated.domain is not None or periodic
        if is_plain and lattices.are_for_grid(u, steady and not on_box):
            return None
        if mesh is not None and not isinstance(mesh, Mesh | list | tuple):
            raise InputError(f"with Functions, mesh is a Mesh that has the sides, not {mesh!r:.60}")
        sides = [None] * len(u) if mesh is None else _list_meshes(mesh, len(u))
        mesh, u, in_cells = lattices.read_functions(u, sides, "t" in coordinates)
    if mesh is None and not _are_paths(u):
        return None
    if set(coordinates) - {"t"} or stated.domain is not None or periodic:
        raise InputError("a mesh is the whole domain, so leave out x, y, domain and periodic")
    if _are_paths(u):
        files = read_runs(u, arrays=stated.fields, mesh=mesh, steady=steady)
        coordinates = coordinates or ({} if files.t is None else {"t": files.t})
        stated = stated._replace(coordinates=coordinates, u=files.u, fields=files.fields)
        return StatedOnMesh(stated, files.mesh, files.in_cells)
    mesh = Mesh.read(mesh) if isinstance(mesh, str | os.PathLike) else mesh
    return StatedOnMesh(stated._replace(coordinates=coordinates, u=u), mesh, in_cells)


def read_mesh_problem(
    on_mesh: StatedOnMesh, bounds: object, positive: object
) -> tuple[Problem, Array, MeshRuns]:
    """The problem that runs on a mesh state, their parameters (n, P), and the runs."""
    stated, mesh, in_cells = on_mesh
    if (u := stated.u) is None:
        raise InputError("u is missing: write fit(mu, u=u, mesh=mesh)")
    if not hasattr(u, "shape") and hasattr(u, "__getitem__") and hasattr(u, "__len__"):
        u = LazyRuns([partial(u.__getitem__, row) for row in range(len(u))])
    source, shape = as_sequence(u)
    mu, names = read_parameters(stated.mu, stated.parameters, shape)
    if len(source) != len(mu):
        raise InputError(f"u has {len(source)} runs, on its first axis, and mu has {len(mu)}")
    box = read_box(mu, names, stated.parameters, bounds)
    t = stated.coordinates.get("t")
    times = None if t is None else read_lines("t", t, len(mu))
    matching = match_meshes(_list_meshes(mesh, len(mu)), box, box.to_unit(mu))
    row = matching.reference
    values = _arrange(source[row], matching.mesh, times[row] if times else None, row, in_cells)
    in_cells = bool(in_cells) or len(values) != len(matching.mesh.points)
    fields = read_names("fields", stated.fields, values.shape[-1], "u")
    frames = None if times is None else _choose_times(times)
    domain = MeshDomain.of(Sites(matching.mesh, in_cells), frames, matching.morph, matching.hull)
    if matching.shifts:
        domain = replace(domain, sag=0.1)  # of a wall that turns by 20° from facet to facet
    dry = [positive] if isinstance(positive, str) else positive if np.iterable(positive) else ()
    runs = MeshRuns(domain, source, times, matching, fields, [*dry])
    return Problem(fields, domain, box), mu, runs
