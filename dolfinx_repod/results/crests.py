"""The peak of a quantity at the crests and troughs of the background.

The method is ours. A space resolves only the departure from the background, so a sill may lie
between all of its samples. The background is a formula, whose bounds hide no feature however
narrow. A gauge is put at each one, and the best few then climb.
"""

from __future__ import annotations

import numpy as np

from ..rounding import NOISE
from ..spaces.parts import Query
from ..spaces.protocol import Space
from ..symbolic.formula import Formula, names
from ..symbolic.intervals import Boxes, find_highest
from ..symbolic.tape import evaluate
from ..types import Array
from .lines import Lines
from .peaks import climb

_BOXES = {1: 256, 2: 64}
"""Along each axis in space, by the number of those. Each box yields its highest point."""
_CLIMBS = 4


def search_crests(space: Space, query: Query, sign: float) -> list[tuple[float, Array]]:
    """As `find_extreme`, for one member, at and near its background's features; if it has any."""
    problem = query.problem
    if problem.background is None or problem.domain.steady:
        return []
    dimension = problem.domain.dimension
    count = _BOXES[dimension]
    signed = [side * rest for rest in problem.background for side in (1.0, -1.0)]
    places = np.unique(np.hstack([_find_crests(rest, query, count) for rest in signed]), axis=1)

    def measure(places: Array) -> Array:
        """The greatest sign · quantity at gauges (d - 1, …), or NaN, and when it is reached."""
        flat = places.reshape(dimension, -1)
        peaks = np.full((2, flat.shape[1]), np.nan)
        for pieces in space.cut_lines(query, flat):
            values, times = Lines(pieces).find_peak(sign)
            peaks[:, pieces.columns] = sign * values[0], times[0]
        return peaks.reshape(2, *places.shape[1:])

    top = measure(places)[0] if places.size else np.zeros(0)
    best = np.argsort(-top, kind="stable")[: min(_CLIMBS, np.isfinite(top).sum())]
    if not len(best):
        return []
    places, top = climb(
        lambda z: np.nan_to_num(measure(z)[0], nan=np.nanmin(top)),
        lambda z: z.clip(0, 1),
        np.eye(dimension) / count,
        places[:, None, best],
        top[best],
    )
    place = places[:, 0, top.argmax()]
    return [(top.max(), np.append(place, measure(place)[1]))]


def _find_crests(height: Formula, query: Query, count: int) -> Array:
    """Scaled places (d - 1, k) where a formula peaks along some axis, of `count` boxes."""
    domain = query.problem.domain
    axes, bounds = domain.inputs[: domain.dimension], domain.bounds[: domain.dimension]
    if height.inputs.isdisjoint(axes):
        return np.zeros((len(axes), 0))
    edges = {name: np.linspace(low, high, count + 1) for name, (low, high) in zip(axes, bounds)}
    fixed = dict(zip(names("mu", query.mu.shape[1]), query.mu[0]))
    fixed[domain.inputs[-1]] = domain.bounds[-1, 0]
    nodes = np.array(np.meshgrid(*edges.values(), indexing="ij"))
    values = evaluate([height], {**fixed, **dict(zip(axes, nodes))})[0]
    slack, peaks = NOISE * np.abs(values).max(), np.zeros(values.shape, dtype=bool)
    for axis in range(len(axes)):
        rises = np.diff(values, axis=axis, prepend=np.nan, append=np.nan)
        before, after = np.delete(rises, -1, axis), -np.delete(rises, 0, axis)
        peaks |= (np.minimum(before, after) >= -slack) & (np.maximum(before, after) > slack)
    boxes = Boxes.tile(edges, fixed)
    corners = evaluate([height], boxes.corners)[0].max(axis=0)
    highest, where = find_highest(height, boxes, corners, slack)
    hidden = np.array([where[name][highest > corners] for name in axes])
    return (np.hstack([nodes[:, peaks], hidden]) - bounds[:, :1]) / np.diff(bounds)
