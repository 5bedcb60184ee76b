"""Check the arrays of another solver, and find the rectangle that its grid covers."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import InputError
from ..types import Array
from .packing import unpack_variable

_SINGLE_ROUNDING, _MOST_NOISE = 2e-7, 0.01
"""Coordinates may have been rounded to single precision, though not by more than 1% of a step."""
_EVEN = 1e-3
"""Steps that differ by less than this share are even ones, printed with few digits."""
_ROUND_STEPS = 4
"""A multiple of a power of ten this many steps long is unlikely to be near a face by chance."""
_END_SLACK, _STEP_SLACK = 1e-6, 1.01
"""Room for rounding, where points are compared with a range's ends and with a step."""


def _unmask(name: str, given: Any, place: tuple[int, ...] = ()) -> Any:
    """Plain arrays and numbers in the same nesting, from a file's variables or masked arrays."""
    if isinstance(given, list | tuple):
        return [
            part if type(part) is float else _unmask(name, part, (*place, k))
            for k, part in enumerate(given)
        ]
    values = unpack_variable(name, given)
    if np.ma.is_masked(values):
        first = (*place, *np.unravel_index(np.ma.getmaskarray(values).argmax(), values.shape))
        raise InputError(
            f"{name}[{', '.join(map(str, first))}] is masked, or marked as missing in its file; "
            "fill it, crop the grid or leave that snapshot out"
        )
    return np.asarray(values)


def as_real_array(name: str, given: Any) -> Array:
    """A finite array; float32 stays so, since snapshots can be large."""
    if given is None:
        raise InputError(f"{name} is missing: snapshots are mu, x, t (or y) and u")
    try:
        values = np.asarray(_unmask(name, given))
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, in rows of equal length") from None
    if values.dtype.kind not in "fiub":
        raise InputError(f"{name} must hold real numbers, not {values.dtype}")
    bad = ~np.isfinite(values)
    if bad.any():
        first = np.unravel_index(bad.argmax(), bad.shape)
        kind = "NaN" if np.isnan(values[first]) else "infinite"
        raise InputError(
            f"{name}[{', '.join(map(str, first))}] is {kind} ({bad.sum()} values are not finite); "
            "mend it or leave that snapshot out"
        )
    return values if values.dtype == np.float32 else values.astype(float, copy=False)


def as_coordinates(name: str, given: Any) -> Array:
    line = as_real_array(name, given).astype(float)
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


def check_layout(u: Array, lengths: tuple[int, int, int], second: str) -> Array:
    """u as (n, nx, nt, D), given the `lengths` of mu, x and the `second` axis."""
    if u.ndim in (3, 4) and u.shape[:3] == lengths and u.size:
        return np.ascontiguousarray(u.reshape(*lengths, -1))
    wanted = f"mu, x and {second} ask for ({', '.join(map(str, lengths))}, fields)"
    order = list(range(u.ndim))
    for place, length in enumerate(lengths):
        fitting = [axis for axis in order[place:] if u.shape[axis] == length]
        if not fitting or u.ndim > 4 or not u.size:
            raise InputError(f"u has the shape {u.shape}, but {wanted}")
        order.remove(fitting[0])
        order.insert(place, fitting[0])
    raise InputError(
        f"the axes of u are swapped: its shape is {u.shape}, but {wanted}; "
        f"pass u.transpose{tuple(order)}"
    )


def _roundest(value: float, slack: float) -> tuple[int, float]:
    """The fewest decimals that come within `slack` of `value`, and that number."""
    if abs(value) <= slack:
        return -400, 0.0
    decimals = -int(np.log10(abs(value))) - 1
    while abs(round(value, decimals) - value) > slack:
        decimals += 1
    return decimals, round(value, decimals)


def infer_range(line: Array) -> tuple[float, float]:
    """The range that the points `line` cover, which may be cell centres or nodes.

    They are taken for centres, and the range reaches half a step further, unless the end points
    need fewer decimals than those cells' faces do.
    """
    steps, noise = np.diff(line), _SINGLE_ROUNDING * np.abs(line).max()
    noise = min(noise, _MOST_NOISE * steps.min())
    even = np.ptp(steps) <= _EVEN * steps.min() + 2 * noise
    points, faces = [], []
    for end, step in ((float(line[0]), -float(steps[0])), (float(line[-1]), float(steps[-1]))):
        points.append(_roundest(end, noise))
        # An uneven cell's face lies somewhere within a step, so look there for a round number.
        face = _roundest(end + step / 2, 0.49 * abs(step))
        if even or 10.0 ** -max(face[0], -300) < _ROUND_STEPS * abs(step):
            face = _roundest(end + step / 2, 2 * noise)
        faces.append(face)
    are_nodes = points[0][0] + points[1][0] < faces[0][0] + faces[1][0]
    low, high = points if are_nodes else faces
    return low[1], high[1]


def check_covers(name: str, line: Array, ends: Array, owner: str) -> None:
    """The points must lie within `ends`, and stop at most a step short of each."""
    gaps = np.array([line[0] - ends[0], ends[1] - line[-1]])
    slack = _END_SLACK * np.abs(ends).max()
    if (gaps < -slack).any() or (gaps > _STEP_SLACK * np.diff(line)[[0, -1]] + slack).any():
        raise InputError(
            f"the data have {name} from {line[0]:g} to {line[-1]:g}, "
            f"but {owner} is [{ends[0]:g}, {ends[1]:g}]"
        )


def are_functions(given: Any) -> bool:
    """Whether this lists a Function, or a list of them, for each snapshot."""
    if not isinstance(given, list | tuple) or not given:
        return False
    return hasattr(given[0], "function_space") or are_functions(given[0])
