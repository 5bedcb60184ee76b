"""A law's mesh and named sides, as a domain. Each facet of the boundary is on one stated side."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from ..domain.meshes.cells import number_facets
from ..domain.meshes.domain import MeshDomain
from ..domain.meshes.mesh import Mesh
from ..domain.meshes.sides import pair_periodic_facets
from ..domain.meshes.sites import Sites
from ..errors import InputError
from ..symbolic.formula import Formula
from .background import choose_background
from .checks import check_data_tables, check_law
from .positivity import declare_positive
from .statement import Statement
from .tracer import StatedSide, Tracer
from .water import find_water

_KEPT_VALUES, _FRAMES = 1_400_000, (20, 100)
"""A solution in time keeps about `_KEPT_VALUES` numbers of each field, unless that would take its
count of frames out of the range `_FRAMES`."""


def read_mesh(
    mesh: object, t: tuple[float, float] | None, sides: object, unused: Mapping[str, object]
) -> tuple[MeshDomain, dict[str, StatedSide]]:
    """The domain, and what is stated for each side not joined. `t` is None for a steady law."""
    for name, value in unused.items():
        if value is not None:
            raise InputError(f"mesh and sides take the place of {name}, so leave that out")
    if not isinstance(mesh, Mesh):
        raise InputError(f"mesh must be a repod.Mesh, such as Mesh.read(path), not {mesh!r:.60}")
    if (mesh.dimension, mesh.points.shape[1]) != (2, 2):
        raise InputError("a law needs a mesh of polygons in the plane; use fit for any other")
    mesh = _name_rest(mesh)
    known = f"the mesh's sides are {', '.join(mesh.sides)}"
    if not isinstance(sides, Mapping):
        raise InputError(f"sides must be a dict by name, not {sides!r:.60}; {known}")
    for name in sides:
        if name not in mesh.sides:
            raise InputError(f"there is no side {name!r:.60}; {known}")
    if "initial" in sides:
        raise InputError("a side cannot be named 'initial'; give the mesh another name for it")
    _check_cover(mesh, list(sides), known)
    joined = [name for name in sides if isinstance(sides[name], str) and sides[name] == "periodic"]
    frames = np.clip(_KEPT_VALUES // len(mesh.cells), *_FRAMES)
    times = None if t is None else np.linspace(*t, 10 * (frames // 10) + 1)
    stated = tuple(name for name in mesh.sides if name in sides and name not in joined)
    domain = MeshDomain.of(Sites(mesh, True), times)
    domain = replace(domain, stated=stated, joined=_pair_sides(mesh, joined))
    return domain, {name: StatedSide(sides[name], domain.axes, f"{name!r}: ") for name in stated}


def _name_rest(mesh: Mesh) -> Mesh:
    """The mesh with one more side, for what its own sides leave of its boundary."""
    rest = mesh.boundary[number_facets(mesh.boundary, np.vstack([*mesh.sides.values()])) < 0]
    if not len(rest):
        return mesh
    name = "boundary" if "boundary" not in mesh.sides else "unnamed"
    return Mesh(
        mesh.points, mesh.cells, {**mesh.sides, name: rest}, crs=mesh.crs, middles=mesh.middles
    )


def _check_cover(mesh: Mesh, stated: list[str], known: str) -> None:
    """A side that lies inside, or within others, need not be stated."""
    rows = {name: number_facets(facets, mesh.boundary) for name, facets in mesh.sides.items()}
    owners = np.full(len(mesh.boundary), -1)
    for number, name in enumerate(stated):
        if (rows[name] < 0).any():
            raise InputError(f"the side {name!r} lies inside the mesh, so leave it out; {known}")
        for row in rows[name][owners[rows[name]] >= 0][:1]:
            x, y = mesh.points[mesh.boundary[row]].mean(axis=0)
            raise InputError(
                f"the boundary at ({x:.8g}, {y:.8g}) is named twice, as {stated[owners[row]]!r} "
                f"and {name!r}, so state only one; {known}"
            )
        owners[rows[name]] = number
    for name in sorted(rows, key=lambda name: (owners[rows[name]] >= 0).mean()):
        if (owners[rows[name][rows[name] >= 0]] < 0).any():
            raise InputError(f"the side {name!r} is not stated; {known}")


def _pair_sides(mesh: Mesh, names: list[str]) -> tuple[tuple[str, str], ...]:
    pairs = []
    while names:
        first = names.pop(0)
        matches = [name for name in names if len(pair_periodic_facets(mesh, first, name)[0])]
        if not matches:
            raise InputError(
                f"the side {first!r} is periodic, but no other periodic side is a shifted copy of "
                "it, with the same facets"
            )
        pairs.append((first, names.pop(names.index(matches[0]))))
    return tuple(pairs)


def finish_on_mesh(
    law: Statement, tracer: Tracer, positive: object, background: list[Formula] | None = None
) -> Statement:
    """The checked law. Water is balanced with no background, and its bed may change in time."""
    domain = cast(MeshDomain, law.problem.domain)
    law = replace(law, water=find_water(law, tracer.split_source(), domain.inputs))
    law = declare_positive(law, positive)
    check_law(law, tracer.derivatives)
    formulas = [*law.fluxes, *law.source, *law.guess(), *([law.water.bed] if law.water else [])]
    points = domain.pad(domain.mesh.centres, 0.0).T
    values = law.inputs(points, law.problem.box.centre, np.ones((len(points), len(law.state))))
    check_data_tables(law, formulas, values, " in a cell of the mesh")
    return law if law.steady or law.water else choose_background(law, background)
