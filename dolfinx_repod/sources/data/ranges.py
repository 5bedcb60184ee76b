"""The domain of runs on a grid: the ranges that the user states, or that the points suggest."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...domain.domain import SLACK, Domain
from ...errors import AccuracyWarning, InputError, spell
from ...io.contents import Extent
from ...rounding import NOISE
from ...types import Array
from .arrays import read_ranges
from .runs import Runs

_SINGLE_ROUNDING, _MOST_NOISE = 2e-7, 0.01
"""Coordinates may have been rounded to single precision, though not by more than 1% of a step."""
_EVEN = 1e-3
"""Steps that differ by less than this share are even ones, printed with few digits."""
_ROUND_STEPS = 4
"""A multiple of a power of ten this many steps long is unlikely to be near a face by chance."""
_CHANCE = 1e-3
"""A number counts as round if one so round would be met by chance less often than this."""


def _find_roundest(value: float, slack: float) -> tuple[int, float]:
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
        points.append(_find_roundest(end, noise))
        # An uneven cell's face lies somewhere within a step, so look there for a round number.
        face = _find_roundest(end + step / 2, 0.49 * abs(step))
        if even or 10.0 ** -max(face[0], -300) < _ROUND_STEPS * abs(step):
            face = _find_roundest(end + step / 2, 2 * noise)
        faces.append(face)
    are_nodes = points[0][0] + points[1][0] < faces[0][0] + faces[1][0]
    low, high = points if are_nodes else faces
    return _reach_points((low[1], high[1]), line)


def _reach_points(ends: Sequence[float], points: Array) -> tuple[float, float]:
    """The range, widened to any of the `points` at which a query would be refused."""
    (low, high), slack = ends, SLACK * (ends[1] - ends[0]) / 2
    least, most = float(points.min(initial=low)), float(points.max(initial=high))
    return least if least < low - slack else low, most if most > high + slack else high


def _measure_roundness(value: float, noise: float) -> float:
    """The largest power of ten, or π times one, of which `value` is a multiple; 0 if by chance."""
    grains = [u * 10.0 ** -max(_find_roundest(value / u, noise / u)[0], -300) for u in (1, np.pi)]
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
    opened = (low, high) if are_centres else (low, _find_roundest(last + step, noise)[1])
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


def _check_covers(name: str, line: Array, ends: Array, owner: str, may_pass: bool = False) -> None:
    """The points must stop at most a step short of each of `ends`, and perhaps not pass them."""
    gaps = np.array([line[0] - ends[0], ends[1] - line[-1]])
    gaps = gaps.clip(min=0) if may_pass else gaps
    slack = NOISE * np.abs(ends).max()
    if (gaps < -slack).any() or (gaps > (1 + _MOST_NOISE) * np.diff(line)[[0, -1]] + slack).any():
        raise InputError(
            f"the data have {name} from {line[0]:g} to {line[-1]:g}, "
            f"but {owner} is [{ends[0]:g}, {ends[1]:g}]"
        )


def _read_periodic(stated: Any, axes: tuple[str, ...]) -> tuple[int, ...]:
    space = [axis for axis in axes if axis != "t"]
    if stated is None or isinstance(stated, bool | np.bool_):
        stated = space if stated else []
    names = list(stated) if isinstance(stated, list | tuple | set | frozenset) else [stated]
    if not all(isinstance(name, str) and name in space for name in names):
        raise InputError(
            f"{spell('periodic')} is True or names axes in space ({', '.join(space)}), "
            f"not {stated!r:.40}"
        )
    return tuple(k for k, axis in enumerate(axes) if axis in names)


def _list_lines(runs: Runs, axis: int) -> list[Array]:
    """The distinct coordinates along an axis."""
    return list({id(own[axis]): own[axis] for own in runs.lines}.values())


def check_domain(runs: Runs, bounds: Array, owner: str) -> None:
    """Each run must cover the `bounds`. One with points of its own may also pass them."""
    for axis, (name, ends) in enumerate(zip(runs.axes, bounds)):
        lines = _list_lines(runs, axis)
        for line in lines:
            _check_covers(name, line, ends, owner, may_pass=len(lines) > 1)


def _infer_range(runs: Runs, axis: int, is_periodic: bool) -> Array:
    """The range that all the runs cover."""
    name, lines = runs.axes[axis], _list_lines(runs, axis)
    agree, extent = runs.ends_agree[axis], runs.source.extents.get(name, Extent())
    if extent.is_exact and len(lines) == 1:
        return np.array(_reach_points(extent.ends.tolist(), lines[0]))
    ranges = np.array(
        [infer_period(one, agree) if is_periodic else infer_range(one) for one in lines]
    )
    common = np.array([ranges[:, 0].max(), ranges[:, 1].min()])
    widest = np.array([ranges[:, 0].min(), ranges[:, 1].max()])
    if np.abs(widest - common).max() > max(np.diff(line).max() for line in lines):
        note = f"{name} spans [{widest[0]:g}, {widest[1]:g}], but not in every run"
        if is_periodic or common[0] >= common[1]:
            raise InputError(f"{note}; the runs need a range in common")
        warnings.warn(
            f"{note}, so the model covers [{common[0]:g}, {common[1]:g}]; "
            "leave out any run that stopped early",
            AccuracyWarning,
            stacklevel=5,
        )
        return common
    if is_periodic:
        return common
    # Times are not extrapolated to the end of a longer run, unless only rounding parts the two.
    if name != "t" or np.abs(widest - common).max() < NOISE * np.abs(widest).max():
        return np.array(_reach_points(common.tolist(), np.concatenate([*lines, extent.ends])))
    return common


def read_domain(runs: Runs, stated: Any, periodic: Any) -> Domain:
    """The domain that is `stated`, or else the one that the `runs` cover."""
    joined = _read_periodic(periodic, runs.axes)
    if stated is None:
        bounds = np.array([_infer_range(runs, k, k in joined) for k in range(len(runs.axes))])
    else:
        bounds = read_ranges("domain", stated, runs.axes)
        check_domain(runs, bounds, "the domain")
        for axis in set(range(len(bounds))) - set(joined):
            if len(lines := _list_lines(runs, axis)) == 1:
                bounds[axis] = _reach_points(bounds[axis], lines[0])
    bounds = bounds if len(bounds) > 1 else np.vstack([bounds, [0, 1]])
    is_longitude = runs.source.extents.get("x", Extent()).is_unwrapped
    return Domain(runs.axes, bounds, joined, is_longitude=is_longitude)
