"""Runs in files, checked against each other and read one at a time."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import cast

import numpy as np
from scipy.sparse import csr_matrix

from ...domain.meshes.mesh import Mesh
from ...errors import InputError, blame, spell
from ...storage.container import PathLike, file_name
from ...types import Array
from ..contents import LazyRuns, reading
from .choosing import choose, describe
from .layout import Layout, lay_out, take_cells, take_sides
from .opening import list_runs, open_run
from .stored import Stored

Source = PathLike | Sequence[PathLike]
"""A run: a file, a folder, or a series as a list or a pattern."""

_SAME_TIME = 1e-2
"""Runs' times may differ by this share of the shortest step between frames, since a solver writes
at the first of its steps past a time."""


@dataclass(frozen=True, eq=False)
class FileRuns:
    """What `fit` takes. A run is (points or cells, [times], fields). Several meshes are a list."""

    u: LazyRuns
    mesh: Mesh | list[Mesh]
    t: Array | None
    fields: tuple[str, ...]
    in_cells: bool


@dataclass(frozen=True, eq=False)
class _Reader:
    """One run without its mesh, which is mostly another's and need not be held twice."""

    path: str
    times: Array
    frames: range
    fields: tuple[str, ...]
    fetch: Callable[[Sequence[str], int], Sequence[Array]]
    transfer: csr_matrix

    @classmethod
    def of(cls, run: Stored, fields: tuple[str, ...], transfer: csr_matrix, last: bool) -> _Reader:
        times = np.zeros(1) if run.times is None else run.times
        frames = range(len(times))[-1 if last else 0 :]
        return cls(run.path, times, frames, fields, run.read, transfer)

    def read(self) -> Array:
        places, count = self.transfer.shape
        values = np.empty((places, len(self.frames), len(self.fields)))
        for row, frame in enumerate(self.frames):
            with reading(self.path):
                lines = self.fetch(self.fields, frame)
            for column, (name, line) in enumerate(zip(self.fields, lines)):
                if len(line) != count:
                    raise InputError(
                        f"{self.path} has {len(line)} values of {name}, and its mesh needs {count}"
                    )
                values[:, row, column] = self.transfer @ line.astype(float)
        return values if len(self.frames) > 1 else values[:, 0]


def _build(path: str, layout: Layout, crs: str | None) -> Mesh:
    if not layout.dimension:
        flag = spell("mesh", "mesh=")
        raise InputError(f"{path} has points but no cells; give its .su2 or .msh with {flag}")
    sides = {name: facets for name, facets in layout.sides.items() if len(facets)}
    points, cells, middles = layout.points, layout.cells, layout.middles
    with blame(path):
        return Mesh(points, cells, sides, crs=crs, dimension=layout.dimension, middles=middles)


def read_mesh(path: PathLike) -> Mesh:
    """The mesh of a file or a run, with its named sides and its reference system."""
    stored = open_run(path := file_name(path))
    with reading(path):
        layout = lay_out(stored, any(stored.arrays.values()))
    return _build(path, layout, stored.crs)


def _are_equal(one: Layout, other: Layout) -> bool:
    def list_arrays(layout: Layout) -> tuple[Array, ...]:
        return layout.points, layout.cells, layout.transfer.indices, layout.transfer.shape

    return all(map(np.array_equal, list_arrays(one), list_arrays(other)))


def _match_times(runs: Sequence[_Reader]) -> Array | None:
    """Those that all runs have, unless each has one frame."""
    t, last = runs[0].times, f"or take each run's last frame with {spell('steady', 'steady=True')}"
    for run in runs:
        if len(times := run.times) != len(t):
            raise InputError(
                f"{run.path} has {len(times)} frames and {runs[0].path} has {len(t)}; "
                f"complete a run that was cut short, {last}"
            )
        if not (np.diff(times) > 0).all():
            raise InputError(f"the times of {run.path} do not rise; mend them, {last}")
        if len(t) > 1 and np.abs(times - t).max() > _SAME_TIME * np.diff(t).min():
            k = np.abs(times - t).argmax()
            raise InputError(
                f"{run.path} has the time {times[k]:g} where {runs[0].path} has {t[k]:g}; "
                f"write all runs at the same times, {last}"
            )
    return t if len(t) > 1 else None


def _find_mesh_file(mesh: PathLike, source: str | list[str]) -> str:
    """A name that is no file here may be one in each run's folder."""
    mesh, run = file_name(mesh), source if isinstance(source, str) else source[0]
    own = os.path.join(run if os.path.isdir(run) else os.path.dirname(run), mesh)
    return own if not os.path.exists(mesh) and os.path.exists(own) else mesh


def _list_sources(paths: PathLike | Sequence[Source]) -> list[str | list[str]]:
    if isinstance(paths, str | os.PathLike):
        folder = file_name(paths)
        paths = list_runs(folder) if os.path.isdir(folder) else [folder]
        if not paths:
            raise InputError(f"the folder {folder} has no runs on a mesh")
    if not len(paths):
        raise InputError("the list of the runs' files is empty")
    return [
        list(map(file_name, run)) if isinstance(run, list | tuple) else file_name(cast(str, run))
        for run in paths
    ]


def _add_mesh(run: str, layout: Layout, labelled: Mesh, first: Mesh | None) -> Layout:
    """With the sides of the `labelled` mesh, and its cells if the run has none."""
    if not layout.dimension:
        return take_cells(run, layout, labelled)
    if first is not None and np.array_equal(first.cells, layout.cells):  # it has only moved
        return replace(layout, sides=first.sides)
    return take_sides(run, layout, labelled)


def _list_fields(
    chosen: Mapping[str, tuple[str, ...]], axes: Sequence[int]
) -> dict[str, tuple[str, ...]]:
    """A vector keeps its components along the mesh's `axes`. Another may be chosen by its name."""
    return {
        name: tuple(parts[k] for k in axes) if len(parts) > len(axes) else parts
        for name, parts in chosen.items()
    }


def read_runs(
    paths: PathLike | Sequence[Source],
    arrays: str | Sequence[str] | None = None,
    mesh: PathLike | Mesh | None = None,
    steady: bool = False,
) -> FileRuns:
    """The runs at `paths`, or in that folder, with the `arrays` as their fields.

    `mesh` gives the sides, and the cells of a table of points. `steady` takes each last frame.
    """
    sources, read_file = _list_sources(paths), lru_cache(maxsize=1)(read_mesh)
    stored = open_run(sources[0])
    chosen = choose(stored, [arrays] if isinstance(arrays, str) else arrays)
    in_cells = stored.arrays[next(iter(chosen.values()))[0]]
    readers: list[_Reader] = []
    meshes: list[Mesh] = []
    previous: Layout | None = None
    for source in sources:
        stored = open_run(source) if readers else stored
        with reading(path := stored.path):
            layout = lay_out(stored, in_cells)
        if previous is not None and _are_equal(layout, previous):
            layout, built = previous, meshes[-1]
        elif mesh is None:
            built = _build(path, layout, stored.crs)
        else:
            labelled = mesh if isinstance(mesh, Mesh) else read_file(_find_mesh_file(mesh, source))
            named = _add_mesh(path, layout, labelled, meshes[0] if meshes else None)
            built = _build(path, named, stored.crs or labelled.crs)
        if not readers:
            chosen = _list_fields(chosen, layout.axes[: built.points.shape[1]])
        fields = tuple(dict.fromkeys(part for parts in chosen.values() for part in parts))
        for name in fields:
            if stored.arrays.get(name) is not in_cells:
                place = "in cells" if in_cells else "at points"
                raise InputError(
                    f"{path} has no {name} {place}, but {describe(stored) or 'no values'}"
                )
        if meshes and built.crs and meshes[0].crs and built.crs != meshes[0].crs:
            raise InputError(f"{path} has another reference system than {readers[0].path}")
        previous = layout
        meshes.append(built)
        readers.append(_Reader.of(stored, fields, layout.transfer, steady))
    shared = meshes[0] if all(one is meshes[0] for one in meshes) else meshes
    t = None if steady else _match_times(readers)
    return FileRuns(LazyRuns([reader.read for reader in readers]), shared, t, fields, in_cells)
