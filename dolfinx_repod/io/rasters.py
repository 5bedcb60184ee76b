"""A raster of a GIS, such as a GeoTIFF, read by rasterio."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..storage.container import PathLike
from ..types import Array

_DRIVERS = {".asc": "AAIGrid", ".tif": "GTiff", ".tiff": "GTiff"}
"""Other formats may refer to further files, or to the network."""
_MOST_VALUES = 2**28


def read_raster(path: PathLike) -> tuple[Array, Array, Array]:
    """The cells' centres along x and y, and the first band (nx, ny), with NaN for no data."""
    try:
        import rasterio
    except ImportError as missing:
        hint = f"reading {path} needs rasterio. Get it with: pip install rasterio"
        raise ModuleNotFoundError(hint, name=missing.name) from None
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
