"""A solution as an xarray Dataset, in the layout that `fit` reads."""

from __future__ import annotations

import numpy as np
import xarray

from ..arguments import as_finite_array, check_count, is_whole
from ..errors import InputError
from ..results.points import DEFAULT_COUNTS, MOST_NUMBERS, Points, list_centres
from ..results.reader import Reader
from ..results.rows import SolutionRows
from ..types import Coordinates


def to_dataset(solution: SolutionRows, wanted: Coordinates) -> xarray.Dataset:
    """See `Solution.to_xarray`. `wanted` has None, a count or coordinates for each axis."""
    problem, domain = solution.problem, solution.problem.domain
    names, counts = list(problem.quantities), list(DEFAULT_COUNTS[len(domain.axes)])
    runs = ("run",) * solution.batch
    labels = [*runs, *domain.axes, *problem.box.names, *names]
    for name in labels:
        if labels.count(name) > 1:
            raise InputError(f"{name!r} names two things, which a Dataset cannot hold; rename one")
    for axis, choice in enumerate(wanted):
        if is_whole(choice):
            check_count(f"the number of cells along {domain.axes[axis]}", choice, MOST_NUMBERS)
            counts[axis] = int(choice)
    lines = dict(zip(domain.axes, list_centres(domain, counts)))
    for name, choice in zip(domain.axes, wanted):
        if choice is not None and not is_whole(choice):
            lines[name] = as_finite_array(name, choice)
            if lines[name].ndim > 1:
                raise InputError(f"{name} is one line of points, not of shape {lines[name].shape}")
    numbers = len(solution.mu) * len(names) * np.prod([float(z.size) for z in lines.values()])
    if numbers > MOST_NUMBERS:
        raise InputError(f"the Dataset would hold {numbers:,.0f} numbers; ask for fewer points")
    grid = np.ix_(*map(np.ravel, lines.values()))
    points = Points(problem, grid, "raise" if domain.fills_bounds else "nan")
    values = solution.present(solution.evaluate(Reader.of(problem, *names), points))
    axes = {name: line for name, line in lines.items() if line.ndim}
    shape = (*solution.mu.shape[:1] * solution.batch, *map(len, axes.values()))
    variables = {
        name: ((*runs, *axes), values[..., k].reshape(shape)) for k, name in enumerate(names)
    }
    mu = (solution.mu if solution.batch else solution.mu[0]).T.copy()
    parameters = {name: (runs, column) for name, column in zip(problem.box.names, mu)}
    return xarray.Dataset(variables, {**lines, **parameters})
