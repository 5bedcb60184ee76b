"""A user's data in the plane, checked, as a table that formulas can read."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..domain.meshes.mesh import Mesh
from ..errors import InputError
from ..symbolic.reliefs import Facets, Raster
from ..types import Array


def is_plane(points: object) -> bool:
    """Whether a table's first argument is a mesh, or a pair of lines."""
    if isinstance(points, list | tuple):
        return len(points) == 2 and all(map(np.iterable, points))
    return isinstance(points, Mesh)


def _read_values(values: ArrayLike) -> Array:
    """A copy, in which what is masked is NaN. Single precision stays so."""
    try:
        array = np.ma.asarray(values)
        precision = np.float32 if array.dtype == np.float32 else float
        numbers = np.ma.filled(array.astype(precision), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"a table holds numbers: {error}") from None
    if np.isinf(numbers).any() or np.isnan(numbers).all():
        raise InputError("a table's values must be finite, or in places NaN for no data")
    return numbers


def build_relief(points: object, values: ArrayLike) -> Raster | Facets:
    if isinstance(points, Mesh):
        return _build_facets(points, values)
    return _build_raster(cast("Sequence[ArrayLike]", points), values)


def _build_raster(lines: Sequence[ArrayLike], values: ArrayLike) -> Raster:
    """`values` (nx, ny) at x and y, each of which rises or falls."""
    (x, y), heights = (_read_values(line).astype(float) for line in lines), _read_values(values)
    if (x.ndim, y.ndim) != (1, 1) or min(x.size, y.size) < 2:
        raise InputError(
            f"a raster's x and y are lines of two or more, not {x.shape} and {y.shape}"
        )
    if heights.shape != (len(x), len(y)):
        advice = "; transpose them" * (heights.shape == (len(y), len(x)))
        raise InputError(f"a raster's values must be {len(x), len(y)}, not {heights.shape}{advice}")
    i, j = (1 if line[1] > line[0] else -1 for line in (x, y))
    for name, line in zip("xy", (x[::i], y[::j])):
        if not (np.diff(line) > 0).all():
            raise InputError(f"a raster's {name} must rise or fall all the way")
    return Raster(x[::i].copy(), y[::j].copy(), np.ascontiguousarray(heights[::i, ::j]))


def _build_facets(mesh: Mesh, values: ArrayLike) -> Facets:
    """`values` at a mesh's points, or else in its cells."""
    heights, counts = _read_values(values).astype(float), (len(mesh.points), len(mesh.cells))
    if (mesh.dimension, mesh.points.shape[1]) != (2, 2):
        raise InputError("a table needs a mesh of polygons in the plane, whose points are (x, y)")
    if heights.ndim != 1 or len(heights) not in counts:
        raise InputError(
            f"a table needs a value for each of the mesh's {counts[0]} points or {counts[1]} "
            f"cells, not {heights.shape}"
        )
    if np.isnan(heights).any():
        raise InputError(f"entry {np.isnan(heights).argmax()} of a table is not finite")
    in_cells = len(heights) != len(mesh.points)
    heights = heights[mesh.owners] if in_cells else heights
    return Facets(mesh.points, mesh.simplices.corners, heights, in_cells)
