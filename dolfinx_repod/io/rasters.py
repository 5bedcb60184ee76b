"""Rasters of a GIS, read and written by rasterio."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from ..errors import InputError
from ..storage.container import PathLike, atomic
from ..types import Array

_DRIVERS = {".asc": "AAIGrid", ".tif": "GTiff", ".tiff": "GTiff"}
"""Other formats may refer to further files, or to the network."""
_MOST_VALUES = 2**28


def _import_rasterio(path: PathLike) -> ModuleType:
    try:
        return import_module("rasterio")
    except ModuleNotFoundError as missing:
        hint = f"{path} needs rasterio, of the extra 'meshes'. Get it with: pip install rasterio"
        raise ModuleNotFoundError(hint, name=missing.name) from None


def read_raster(path: PathLike) -> tuple[Array, Array, Array]:
    """The cells' centres along x and y, and the first band (nx, ny), with NaN for no data."""
    rasterio = _import_rasterio(path)
    if not (file := Path(path)).is_file():
        raise InputError(f"cannot read {path}: there is no such file")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            source = rasterio.open(
                file.resolve(), driver=_DRIVERS.get(file.suffix.lower(), "GTiff")
            )
        with source:
            grid, (rows, columns) = source.transform, source.shape
            if grid.is_identity or grid.b or grid.d:
                fault = "has no coordinates" if grid.is_identity else "is rotated"
                raise InputError(f"{path} {fault}; warp it to the mesh's reference system in a GIS")
            if source.crs and source.crs.is_geographic:
                raise InputError(
                    f"{path} is in degrees; warp it to metres in a GIS, such as to UTM"
                )
            if rows * columns > _MOST_VALUES:
                raise InputError(f"{path} has over {_MOST_VALUES:,} cells; clip it in a GIS")
            band, scale, offset = source.read(1, masked=True), source.scales[0], source.offsets[0]
    except rasterio.errors.RasterioError as error:
        raise InputError(f"cannot read {path} as a GeoTIFF or an ASCII grid: {error}") from None
    values = band.astype(np.result_type(band.dtype, np.float32)).filled(np.nan) * scale + offset
    x, y = grid.c + grid.a * (np.arange(columns) + 0.5), grid.f + grid.e * (np.arange(rows) + 0.5)
    return x, y, np.where(np.isfinite(values), values, np.nan).T


def write_geotiff(
    path: str,
    draw: Callable[[], Array],
    corner: tuple[float, float],
    cell: float,
    crs: str | None,
    name: str,
) -> None:
    """Write the rows that `draw` gives, from the north-west `corner`. NaN is no data."""
    rasterio = _import_rasterio(path)
    with rasterio.Env():  # or GDAL prints its own complaints
        try:
            system = crs and rasterio.CRS.from_user_input(int(crs) if crs.isdecimal() else crs)
        except ValueError as error:
            raise InputError(f"the reference system {crs!r:.60} is unknown: {error}") from None
        image, place = draw(), rasterio.Affine(cell, 0, corner[0], 0, -cell, corner[1])
        layout = dict(height=len(image), width=image.shape[1], count=1, dtype=image.dtype)
        options = dict(crs=system or None, transform=place, nodata=np.nan, compress="deflate")
        with rasterio.MemoryFile() as memory:  # GDAL would read some names as addresses
            with memory.open(driver="GTiff", tiled=True, **layout, **options) as file:
                file.write(image, 1)
                file.set_band_description(1, name)
            with atomic(path) as temporary:
                temporary.write_bytes(memory.read())
