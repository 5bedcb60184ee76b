"""Packed values, fill values and times, which xarray decodes by the CF conventions."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..rounding import NOISE
from ..types import Array
from .contents import Variable, as_text

UNWRITTEN = dict(i2=-32767, i4=1 - 2**31, i8=2 - 2**63, u2=65535, u4=2**32 - 1, u8=2**64 - 2)
"""netCDF's default fills for integers, which mark what was never written."""
_UNWRITTEN_FLOAT = np.float32(9.969209968386869e36)
PACKING = ("scale_factor", "add_offset")


def _decode(values: Array, attributes: Mapping[str, object]) -> Array:
    import xarray

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that dates need cftime, or fills are several
        coded = xarray.Dataset({"values": ("k", values.ravel(), dict(attributes))})
        return xarray.decode_cf(coded)["values"].values.reshape(values.shape)


def unpack(name: str, array: ArrayLike, attributes: Mapping[str, object], fill: object) -> Array:
    """The values that are meant. A missing one is masked, and NaN unless it was never written.

    `fill` is the default fill of integers that have no _FillValue.
    """
    stored = values = np.asanyarray(array)
    if stored.dtype.kind not in "iuf":
        return stored
    coding: dict[str, object] = {}
    for key in (key for key in (*PACKING, "_FillValue", "missing_value") if key in attributes):
        numbers = np.asarray(attributes[key]).squeeze()
        if numbers.dtype.kind not in "iuf" or (numbers.ndim and key != "missing_value"):
            raise InputError(f"the {key} of {name} must be a number, not {attributes[key]!r:.60}")
        is_rounded = stored.dtype.kind == "f" and key not in PACKING  # as the values were
        coding[key] = numbers.astype(stored.dtype if is_rounded else float)[()]
    if "_Unsigned" in attributes and stored.dtype.kind != "f":
        coding["_Unsigned"] = as_text(attributes["_Unsigned"])
    missing = np.ma.getdata(stored) == (fill or _UNWRITTEN_FLOAT)
    if coding:
        values = _decode(stored.astype(stored.dtype.newbyteorder("="), copy=False), coding)
        values = np.where(missing, stored, values) if missing.any() else values
        missing |= np.isnan(values) & ~np.isnan(stored)
    missing |= _find_invalid(np.ma.getdata(stored), np.ma.getdata(values), attributes)
    return np.ma.array(values, mask=missing) if missing.any() else values


def _find_invalid(stored: Array, values: Array, attributes: Mapping[str, object]) -> Array | bool:
    """What lies beyond the valid range, which xarray does not read. A solver's slight overshoot,
    of under 1% of the valid values' size, is data."""
    ends = [attributes.get("valid_min"), attributes.get("valid_max")]
    if np.size(both := attributes.get("valid_range", ())) == 2:  # type: ignore[arg-type]
        ends = list(np.ravel(both))  # type: ignore[call-overload]
    invalid: Array | bool = False
    for sign, end in zip((-1, 1), map(np.asarray, ends)):
        if end.size != 1 or end.dtype.kind not in "iuf" or "_Unsigned" in attributes:
            continue
        is_packed = end.dtype.kind != "f" and end.dtype.itemsize < 8
        if is_packed and stored.dtype.kind == "f":
            continue  # it belongs to integers that were unpacked before
        judged = (stored if is_packed or stored.dtype.kind == "f" else values).astype(float)
        excess = sign * (judged - end.item())
        invalid = invalid | (excess > 0.01 * np.abs(judged).max(initial=0, where=excess <= 0))
    return invalid


def unpack_array(name: str, array: ArrayLike, index: object = None) -> Array:
    """An array or a part of it, unpacked if it has `attrs`, as those of h5py and xarray have."""
    # Some releases of h5py crash when asked for the fill value of text.
    numeric = getattr(getattr(array, "dtype", None), "kind", "") in ("f", "i", "u")
    attributes = getattr(array, "attrs", None)
    fill = getattr(array, "fillvalue", None) if numeric else None
    stored = array if index is None else array[index]  # type: ignore[index, call-overload]
    attributes = attributes if isinstance(attributes, Mapping) else {}
    return unpack(name, stored, attributes, fill if fill in UNWRITTEN.values() else None)


def relate_times(time: Variable, other: Variable) -> tuple[float, float]:
    """The seconds in the unit of `time`, and those to its reference date from that of `other`."""
    import cftime

    units = [one.read_attribute("units") for one in (time, other)]
    (unit, _, date), origin = units[0].partition(" since "), units[1].partition(" since ")[2]
    calendar = time.read_attribute("calendar") or "standard"
    try:
        start, end = _decode(np.arange(2), {"units": f"{unit} since 2000-01-01"})
        seconds = float(np.timedelta64(end - start) / np.timedelta64(1, "s"))
        if date == origin or not (date and origin):
            return seconds, 0.0
        moment = cftime.num2date(0, f"seconds since {date}", calendar)
        return seconds, float(cftime.date2num(moment, f"seconds since {origin}", calendar))
    except (ValueError, TypeError, OverflowError):
        raise InputError(
            f"times in {units[0]!r} and in {units[1]!r} cannot be compared; give all in seconds"
        ) from None


def align_times(times: Sequence[Variable], lines: Sequence[Array]) -> Array:
    """The factors and shifts (2, n) that put the `lines` of each run's `times` on one clock."""
    units = [(time.read_attribute("units"), time.read_attribute("calendar")) for time in times]
    stated = {key: time for key, time in zip(units, times) if key[0]}
    has_dates = any(" since " in unit for unit, _ in stated)
    unchanged = np.array([np.ones(len(times)), np.zeros(len(times))])
    if len(stated) < 2 and not has_dates:
        return unchanged
    if unstated := [run for run, key in enumerate(units) if key not in stated]:
        raise InputError(f"the times of run {unstated[0]} have no units; state them")
    try:
        relations = {key: relate_times(time, times[0]) for key, time in stated.items()}
    except InputError:
        if len(stated) > 1:
            raise
        return unchanged  # months or steps, which are no number of seconds
    factors, shifts = np.array([relations[key] for key in units]).T
    starts, ends = (factors * [line[k] for line in lines] for k in (0, -1))
    are_alike = max(np.ptp(starts), np.ptp(ends)) <= NOISE * (ends - starts).max()
    if (are_alike and shifts.any()) or (starts + shifts).max() >= (ends + shifts).min():
        shifts, origin = -starts, "the start of each run"
    elif not has_dates or (not shifts.any() and (factors == 1).any()):
        origin = units[0][0].partition(" since ")[2] or "0"
    else:
        shifts, origin = shifts - (starts + shifts).min(), "the first of them"
    if has_dates or (factors != 1).any():
        warnings.warn(f"the times are read as seconds since {origin}", stacklevel=2)
    return np.array([factors, shifts])
