"""Read a file's variable as its attributes say: the CF conventions, sections 2.5.1 and 8.1."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from ...types import Array

_UNWRITTEN = (-32767, 65535, -2147483647, 4294967295, 9.969209968386869e36)
"""netCDF fills what was never written with these, for a variable that has no _FillValue."""


def unpack_variable(name: str, variable: Any, index: Any = None, attributes: Any = None) -> Array:
    """stored · scale_factor + add_offset, masked where a value is marked as missing.

    Only the part `index` is read. The `attributes` are by default the variable's `attrs`, as in
    h5py and xarray.
    """
    stored = np.asanyarray(variable if index is None else variable[index])
    attributes = getattr(variable, "attrs", None) if attributes is None else attributes
    if not isinstance(attributes, Mapping) or stored.dtype.kind not in "iuf":
        return stored

    def numbers(key: str, count: int | None = None) -> Array:
        values = np.ravel(attributes.get(key, []))
        if values.dtype.kind not in "iuf" or (count and values.size not in (0, count)):
            raise InputError(f"the {key} of {name} must be a number, not {attributes[key]!r:.60}")
        return values

    marks = [*numbers("_FillValue"), *numbers("missing_value")]
    if getattr(variable, "fillvalue", None) in _UNWRITTEN:
        marks.append(variable.fillvalue)
    # A mark is rounded as the values were when they were stored.
    missing = np.isin(stored, np.array(marks, stored.dtype if stored.dtype.kind == "f" else None))
    if stored.dtype.kind == "i" and attributes.get("_Unsigned") in ("true", b"true"):
        stored = stored.view(stored.dtype.str.replace("i", "u"))
    scale, offset = numbers("scale_factor", 1), numbers("add_offset", 1)
    values = stored * float(scale[0]) if scale.size else stored
    values = values + float(offset[0]) if offset.size else values
    return np.ma.array(values, mask=missing) if missing.any() else values
