"""Which runs to make: the first ones, and the next ones for a model. Both rules are ours."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import scipy

from ..arguments import as_finite_array, check_count
from ..errors import InputError
from ..types import Array
from .box import Box, Log, spread_ranges
from .designs import FEW, MARGIN, first_samples, scatter_points

_MOST_RUNS, _CANDIDATES = 10_000, 4000


def design(parameters: Mapping[str, object], count: int) -> Array:
    """So many runs (count, P) that fill the ranges of the `parameters`, and reach their ends.

    Each range is a pair (low, high), a `Log` or a list of them. Columns follow the dict. Two
    parameters get the centre, and then each point that is farthest from the others. With more, the
    corners would use up the runs, so they get a Latin hypercube of low discrepancy.
    """
    check_count("count", count, _MOST_RUNS)
    if not isinstance(parameters, Mapping) or not parameters:
        raise InputError(f"parameters is a dict of ranges by name, not {parameters!r:.60}")
    parameters = spread_ranges(parameters)
    logarithmic, ranges = np.array([isinstance(z, Log) for z in parameters.values()]), []
    for (name, given), is_log in zip(parameters.items(), logarithmic):
        ends = as_finite_array(name, (given.low, given.high) if isinstance(given, Log) else given)
        if ends.shape != (2,) or not ends[1] > ends[0] > (0 if is_log else -np.inf):
            raise InputError(f"{name} needs a range (low, high), positive if it is a Log")
        ranges.append(ends)
    box = Box(tuple(parameters), np.array(ranges), logarithmic)
    if count < len(box) + 2:
        raise InputError(f"{len(box)} parameter(s) need {len(box) + 2} runs or more, not {count}")
    if len(box) == 1:
        return box.from_unit(np.linspace(0, 1, count)[:, None])
    if len(box) > 2 or count == 4:
        from scipy.stats import qmc  # only here, since it takes half a second

        cube = qmc.LatinHypercube(len(box), scramble=False, optimization="random-cd", seed=0)
        unit = cube.random(count)
        return box.from_unit((unit - unit.min(axis=0)) / np.ptp(unit, axis=0))
    centre = np.full((1, len(box)), 0.5)
    others = _pick_apart(_list_candidates(len(box), count), centre, 1.0, count - 1)
    return box.from_unit(np.vstack([centre, others]))


def suggest(box: Box, samples: Array, estimate: Callable[[Array], Array], count: int) -> Array:
    """So many runs within the bounds, where the `estimate` times the gap to the `samples` is large.

    The estimate takes parameters (n, P), and is NaN where the model fails. Runs help most there.
    """
    check_count("count", count, _MOST_RUNS)
    whole = replace(box, span=None)
    candidates = _list_candidates(len(box), count)
    errors = np.nan_to_num(estimate(whole.from_unit(candidates)), nan=1, posinf=1) + 1e-30
    return whole.from_unit(_pick_apart(candidates, whole.to_unit(samples), errors, count))


def _list_candidates(dimension: int, count: int) -> Array:
    scattered = scatter_points(max(_CANDIDATES, 4 * count), dimension, 3, MARGIN)
    if dimension > FEW:
        return scattered
    return np.vstack([first_samples(dimension), scattered])


def _pick_apart(candidates: Array, taken: Array, errors: Array | float, count: int) -> Array:
    """Each time, the candidate with the greatest error times its squared gap to all before."""
    squares, chosen = scipy.spatial.KDTree(taken).query(candidates)[0] ** 2, []
    for _ in range(count):
        chosen.append(candidates[(errors * squares).argmax()])
        squares = np.minimum(squares, ((candidates - chosen[-1]) ** 2).sum(axis=1))
    return np.array(chosen)
