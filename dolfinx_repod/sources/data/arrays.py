"""Check the arrays of another solver."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from ...errors import InputError
from ...io.decoding import unpack_array
from ...types import Array


def _unpack(name: str, data: Any) -> Array:
    """One array, masked or not, from nested lists of numbers, arrays or a file's variables."""
    if not isinstance(data, list | tuple):
        return unpack_array(name, data)
    parts = [part if type(part) is float else _unpack(name, part) for part in data]
    return np.ma.stack(parts) if any(map(np.ma.is_masked, parts)) else np.asarray(parts)


def as_numbers(name: str, data: Any) -> Array:
    """A real array, which may be masked; float32 stays so, since snapshots can be large."""
    if data is None:
        raise InputError(f"{name} is missing: snapshots are mu, x, t (or y) and u")
    try:
        values = _unpack(name, data)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, in rows of equal length") from None
    if values.dtype.kind not in "fiub":
        raise InputError(f"{name} must hold real numbers, not {values.dtype}")
    return values if values.dtype == np.float32 else values.astype(float, copy=False)


def refuse_value(name: str, values: Array, bad: Array, place: tuple[int, ...] = ()) -> NoReturn:
    """Name the first of the `bad` values, which are masked or not finite."""
    first = np.unravel_index(bad.argmax(), bad.shape)
    entry = f"{name}[{', '.join(map(str, (*place, *first)))}]"
    if np.ma.getmaskarray(values)[first]:
        raise InputError(
            f"{entry} is masked, or marked as missing in its file; "
            "fill it, crop the grid or leave that snapshot out"
        )
    raise InputError(
        f"{entry} is {'NaN' if np.isnan(values[first]) else 'infinite'} "
        f"({bad.sum()} values are not finite); mend it or leave that snapshot out"
    )


def as_real_array(name: str, data: Any) -> Array:
    """A plain, finite array."""
    values = as_numbers(name, data)
    plain = np.asarray(np.ma.getdata(values))
    if (bad := np.ma.getmaskarray(values) | ~np.isfinite(plain)).any():
        refuse_value(name, values, bad)
    return plain


def as_coordinates(name: str, data: Any) -> Array:
    line = as_real_array(name, data).astype(float)
    if line.ndim != 1 or len(line) < 2:
        raise InputError(f"{name} must list two or more coordinates, not have shape {line.shape}")
    if not (np.diff(line) > 0).all():
        k = int((np.diff(line) <= 0).argmax())
        cause = "repeats a value" if line[k] == line[k + 1] else "is not sorted"
        raise InputError(
            f"{name} {cause}: {name}[{k}] = {line[k]:g} is followed by {line[k + 1]:g}; "
            "make it rise, and order u likewise"
        )
    return line


def read_ranges(name: str, data: Any, labels: Sequence[str]) -> Array:
    """A rising pair for each label, (len(labels), 2), from rows or a dict."""
    if isinstance(data, Mapping):
        data = [data[label] for label in labels] if set(data) == set(labels) else []
    ranges = np.atleast_2d(as_real_array(name, data)).astype(float)
    if ranges.shape != (len(labels), 2) or not (np.diff(ranges) > 0).all():
        raise InputError(f"{name} needs a pair (low, high) for each of {', '.join(labels)}")
    return ranges


def check_layout(
    name: str, shape: tuple[int, ...], lengths: tuple[int, ...], sources: Sequence[str]
) -> None:
    """An array must have the `lengths` of its `sources`, and may have a last axis of fields."""
    count = len(lengths)
    is_possible = len(shape) in (count, count + 1) and 0 not in shape
    if is_possible and shape[:count] == lengths:
        return
    listed = " and ".join(filter(None, [", ".join(sources[:-1]), sources[-1]]))
    wanted = f"{listed} ask for ({', '.join(map(str, lengths))}, fields)"
    order = list(range(len(shape)))
    for place, length in enumerate(lengths):
        fitting = [axis for axis in order[place:] if shape[axis] == length]
        if not fitting or not is_possible:
            raise InputError(f"{name} has the shape {shape}, but {wanted}")
        order.remove(fitting[0])
        order.insert(place, fitting[0])
    raise InputError(
        f"the axes of {name} are swapped: its shape is {shape}, but {wanted}; "
        f"pass {name}.transpose{tuple(order)}"
    )


def are_functions(data: Any) -> bool:
    """Whether this lists a Function, or a list of them, for each snapshot."""
    if not isinstance(data, list | tuple) or not data:
        return False
    return hasattr(data[0], "function_space") or are_functions(data[0])
