"""A raster as a GeoTIFF."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..errors import InputError
from ..storage.container import atomic
from ..types import Array


def write(
    path: str,
    draw: Callable[[], Array],
    corner: tuple[float, float],
    cell: float,
    crs: str | None,
    name: str,
) -> None:
    """Write the rows that `draw` gives, from the north-west `corner`. NaN is no data."""
    try:
        import rasterio
    except ModuleNotFoundError as missing:
        raise ModuleNotFoundError(
            f"writing {path} needs rasterio, of the extra 'meshes'. "
            'Get it with: pip install "rasterio>=1.3"',
            name=missing.name,
        ) from None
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
