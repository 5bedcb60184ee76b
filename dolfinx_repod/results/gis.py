"""One quantity as a map for a GIS: on a raster, or on the model's own mesh."""

from __future__ import annotations

import copy
from importlib import import_module
from pathlib import Path

import numpy as np

from ..arguments import as_finite_array, check_number
from ..domain.domain import Domain
from ..errors import InputError, spell
from ..storage.container import check_writable
from ..types import Array
from . import hazards, measures
from .plotting import find_limits
from .points import parse_times
from .reader import Reader
from .rows import SolutionRows

RASTERS = (".tif", ".tiff")
_OF_LEVEL = ("arrival", "duration", "exceedance")
KINDS = ("max", "min", *_OF_LEVEL)
_USUAL_PIXELS, _MOST_PIXELS = 2**20, 2**26
"""The most that a raster gets by default, and the most that fit the memory."""
_BOX_PIXELS = 256
"""Along the longer side of a domain that has no cells of its own."""
_AT_ONCE = 2**17


def list_suffixes(domain: Domain) -> list[str]:
    """Those of the files that can hold a map. A .pvd is a series."""
    return [*RASTERS, *(suffix for suffix in domain.mesh_files if suffix != ".pvd")]


def check_request(
    domain: Domain, path: str, of: object, level: object, cell: object
) -> str | float | None:
    """What the map is of: one of the `KINDS`, a time, or for a steady value None."""
    flags, suffix = (spell("of", "of="), spell("level", "level=")), Path(path).suffix.lower()
    if domain.dimension != 2:
        raise InputError("a map is of a domain in the plane")
    if suffix not in list_suffixes(domain):
        raise InputError(f"cannot write {path}: a map is a .tif, or on a mesh an .nc or a .vtu")
    if cell is not None:
        check_number("cell", cell)
        if suffix not in RASTERS:
            raise InputError(f"{spell('cell', 'cell=')} is for a .tif; {path} has the mesh's cells")
    if level is not None and as_finite_array("level", level).ndim:
        raise InputError(f"a map has one level, not {level!r:.60}")
    if not isinstance(of, str | None):
        if (time := parse_times(domain, of)).ndim:  # type: ignore[arg-type]
            raise InputError(f"a map is of one time, not of {time.size}")
        return float(time)
    kinds = ("exceedance",) if domain.steady else KINDS
    if of is not None and of not in kinds:
        other = "left out" if domain.steady else "a time"
        raise InputError(f"{flags[0]} is {', '.join(kinds)}, or {other}, not {of!r:.60}")
    if of in _OF_LEVEL and level is None:
        raise InputError(f"a map of the {of} needs {flags[1]}")
    return of or (None if domain.steady else "max")


def _measure(
    solution: SolutionRows, reader: Reader, points: Array, of: str | float | None, level: float
) -> Array:
    """The map (k,) at physical `points` (axes, k) in the domain."""
    domain, place = solution.problem.domain, list(points)
    if of == "exceedance":
        return hazards.measure_exceedance(solution, reader, place, level)
    if of == "duration":
        return hazards.measure_durations(solution, reader, place, level)[0]
    if of == "arrival":  # where the water starts above the level, it is there at once
        gauges, levels = domain.scale_gauges(place), np.full((1, points.shape[1]), level)
        shares = measures.find_crossings(solution, reader, gauges, levels, rising=True)[0]
        return domain.bounds[-1, 0] + domain.lengths[-1] * shares.clip(0, 1)
    if isinstance(of, str):
        sign = 1.0 if of == "max" else -1.0
        values = measures.find_peaks(solution, reader, domain.scale_gauges(place), sign)[0][0]
    else:
        values = solution.read(reader.names, [*place, of][: len(domain.axes)], "nan")[0, :, 0]
    return np.where(values > level, values, np.nan)


def _choose_cell(domain: Domain, mu: Array, lengths: Array) -> float:
    """A round size: 1, 2 or 5 times a power of ten."""
    spacing = domain.measure_spacing(mu)
    size = spacing / 2 if spacing else lengths.max() / _BOX_PIXELS
    size = max(size, np.sqrt(lengths.prod() / _USUAL_PIXELS))
    sizes = 10 ** np.floor(np.log10(size)) * np.array([1, 2, 5, 10])
    return float(sizes[sizes >= size][0])


def _lay_raster(domain: Domain, mu: Array, cell: float | None) -> tuple[Array, Array, float]:
    """The cells' centres along x and, from north to south, along y; and their size.

    Their edges are at whole multiples of that, so the rasters of one study fit on one another.
    """
    limits = find_limits(domain, mu)
    cell = _choose_cell(domain, mu, np.ptp(limits, axis=1)) if cell is None else cell
    first, last = np.floor(limits[:, 0] / cell + 1e-6), np.ceil(limits[:, 1] / cell - 1e-6)
    if not (counts := np.maximum(last - first, 1)).prod() <= _MOST_PIXELS:
        raise InputError(
            f"cells of {cell:g} make a raster of {counts[0]:,.0f} by {counts[1]:,.0f}, "
            f"and the limit is {_MOST_PIXELS:,} in all; choose larger ones"
        )
    x, y = (cell * (start + 0.5 + np.arange(count)) for start, count in zip(first, counts))
    return x, y[::-1], float(cell)


def write(
    solution: SolutionRows,
    reader: Reader,
    path: str,
    of: object,
    level: float | None,
    cell: float | None,
    crs: str | None,
) -> None:
    """See `Quantity.write`."""
    domain, suffix = solution.problem.domain, Path(path).suffix.lower()
    kind = check_request(domain, path, of, level, cell)
    threshold = -np.inf if level is None else float(level)
    if kind != "exceedance":
        solution.require_single("a map that is not of the exceedance")
    if not isinstance(crs, str | None):
        raise InputError(f"crs is text, such as 'EPSG:32632', not {crs!r:.60}")
    check_writable(path)
    mu, name = solution.mu[solution.ok.argmax()], reader.names[0]
    label = f"{name}_{kind}" if isinstance(kind, str) else name
    crs = crs or domain.crs
    if suffix not in RASTERS:
        sites = domain.deform(mu)
        mesh = copy.copy(sites.mesh)
        values = _measure(solution, reader, sites.points.T, kind, threshold)
        mesh.crs, writing = crs, import_module("..io.meshes.writing", __package__)
        writing.write(path, mesh, lambda _: {label: values}, sites.in_cells)
        return
    x, y, size = _lay_raster(domain, mu, cell)

    def draw() -> Array:
        image = np.full(len(y) * len(x), np.nan, np.float32)
        for start in range(0, len(image), _AT_ONCE):
            row, column = np.divmod(np.arange(start, min(start + _AT_ONCE, len(image))), len(x))
            points = np.array([x[column], y[row]])
            scaled = domain.pad(points.T, 0.0)
            inside = (np.abs(scaled[:2] - 0.5) <= 0.5).all(axis=0)
            inside[inside] = ~np.isnan(domain.locate(scaled[:, inside], mu[None])[0, 0])
            if inside.any():
                values = _measure(solution, reader, points[:, inside], kind, threshold)
                image[start + np.flatnonzero(inside)] = values
        return image.reshape(len(y), len(x))

    corner = x[0] - size / 2, y[0] + size / 2
    import_module("..io.rasters", __package__).write_geotiff(path, draw, corner, size, crs, label)
