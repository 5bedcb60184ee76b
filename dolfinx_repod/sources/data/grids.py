"""Check the arrays of another solver, and find the rectangle that its grid covers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from ...domain.domain import SLACK
from ...errors import InputError, spell
from ...io.decoding import unpack_array
from ...types import Array

_SINGLE_ROUNDING, _MOST_NOISE = 2e-7, 0.01
"""Coordinates may have been rounded to single precision, though not by more than 1% of a step."""
_EVEN = 1e-3
"""Steps that differ by less than this share are even ones, printed with few digits."""
_ROUND_STEPS = 4
"""A multiple of a power of ten this many steps long is unlikely to be near a face by chance."""
_END_SLACK, _STEP_SLACK = 1e-6, 1.01
"""Room for rounding, where points are compared with a range's ends and with a step."""
_CHANCE = 1e-3
"""A number counts as round if one so round would be met by chance less often than this."""
_SAME_POINT = 0.1
"""A point within this share of a step of the first, one period on, repeats it."""


def _unpack(name: str, given: Any) -> Array:
    """One array, masked or not, from nested lists of numbers, arrays or a file's variables."""
    if not isinstance(given, list | tuple):
        return unpack_array(name, given)
    parts = [part if type(part) is float else _unpack(name, part) for part in given]
    return np.ma.stack(parts) if any(map(np.ma.is_masked, parts)) else np.asarray(parts)


def as_numbers(name: str, given: Any) -> Array:
    """A real array, which may be masked; float32 stays so, since snapshots can be large."""
    if given is None:
        raise InputError(f"{name} is missing: snapshots are mu, x, t (or y) and u")
    try:
        values = _unpack(name, given)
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


def as_real_array(name: str, given: Any) -> Array:
    """A plain, finite array."""
    values = as_numbers(name, given)
    plain = np.asarray(np.ma.getdata(values))
    if (bad := np.ma.getmaskarray(values) | ~np.isfinite(plain)).any():
        refuse_value(name, values, bad)
    return plain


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
    return reach_points((low[1], high[1]), line)


def reach_points(ends: Sequence[float], points: Array) -> tuple[float, float]:
    """The range, widened to any of the `points` at which a query would be refused."""
    (low, high), slack = ends, SLACK * (ends[1] - ends[0]) / 2
    least, most = float(points.min(initial=low)), float(points.max(initial=high))
    return least if least < low - slack else low, most if most > high + slack else high


def _measure_roundness(value: float, noise: float) -> float:
    """The largest power of ten, or π times one, of which `value` is a multiple; 0 if by chance."""
    grains = [u * 10.0 ** -max(_roundest(value / u, noise / u)[0], -300) for u in (1, np.pi)]
    return max(grains) if max(grains) > noise / _CHANCE else 0.0


def infer_period(line: Array, ends_agree: bool | None) -> tuple[float, float]:
    """The period that the points `line` cover: centres, or nodes with or without the last one.

    The last node can repeat the first only if the data's ends agree. Those of symmetric or flat
    data (None) agree anyway, so a period that is clearly the rounder one comes first.
    """
    (low, high), (first, last) = infer_range(line), line[[0, -1]].tolist()
    step, noise = float(line[-1] - line[-2]), 2 * _SINGLE_ROUNDING * np.abs(line).max()
    noise = min(noise, _MOST_NOISE * step)
    are_centres = abs(low - first) > step / 4
    opened = (low, high) if are_centres else (low, _roundest(last + step, noise)[1])
    closed = (first, last) if are_centres else (low, high)
    if ends_agree is False:
        return opened
    short, long = (_measure_roundness(last - first + more, noise) for more in (0, step))
    if max(short, long) > min(2.5 * step, 50 * min(short, long)) and short != long:
        return closed if short > long else opened
    if are_centres and _measure_roundness(low, noise) > _measure_roundness(first, noise):
        return opened
    if ends_agree:
        return closed
    raise InputError(
        f"the period may be {last - first:g} or {last - first + step:g}, since the runs are flat "
        f"at the join; state its ends with {spell('domain', 'domain=')}"
    )


def count_in_period(line: Array) -> int:
    """The points of a `line` with the period 1 that come before the first is repeated."""
    return int(np.searchsorted(line, line[0] + 1 - _SAME_POINT * np.diff(line).min()))


def check_covers(name: str, line: Array, ends: Array, owner: str, may_pass: bool = False) -> None:
    """The points must stop at most a step short of each of `ends`, and perhaps not pass them."""
    gaps = np.array([line[0] - ends[0], ends[1] - line[-1]])
    gaps = gaps.clip(min=0) if may_pass else gaps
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
