"""From a data set to the arguments of `fit`, with each run unread until it is needed."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...io import coordinates, roles
from ...io.contents import Contents, Extent, LazyRuns, Variable, Variables, check_size
from ...io.decoding import align_times
from ...io.fields import find_fields, name_fields
from ...io.layout import RUN, Field, Lines
from ...io.regridding import unwrap
from ...io.roles import Choices, UnclearError, ask
from ...parameters.box import name_series
from ...types import Array


class Arrays(NamedTuple):
    """`mu` (n, P), and for each axis its coordinates, or a list of those of each run."""

    mu: Array
    coordinates: dict[str, Array | list[Array]]
    u: LazyRuns
    parameters: Sequence[str] | None
    fields: Sequence[str] | None


class _Run(NamedTuple):
    lines: Lines
    points: dict[str, Array]
    extents: dict[str, Extent]
    read: Callable[[], Array]


def arrange(
    contents: Contents,
    choices: Choices,
    mu: Array | None = None,
    names: Sequence[str] | None = None,
) -> Arrays:
    """Find the runs in a data set. A table may give their parameters `mu` (n, P), with `names`."""
    try:
        split = _split_members if contents.members else _split_stack
        runs, fields, parameters = split(contents, choices, 0 if mu is None else len(mu))
        mu, names = parameters or (mu, names)
    except UnclearError as error:
        raise InputError(f"{error}. It holds {contents.describe()}") from None
    assert mu is not None
    if len(mu) != len(runs):
        raise InputError(f"the table has {len(mu)} rows, but there are {len(runs)} runs")
    if "t" in runs[0].lines:
        clocks = align_times([r.lines["t"].variable for r in runs], [r.points["t"] for r in runs])
        for run, factor, shift in zip(runs, *clocks):
            run.points["t"] = factor * run.points["t"] + shift
            run.extents["t"] = Extent(factor * run.extents["t"].ends + shift)
    points: dict[str, Array | list[Array]] = {}
    for axis, first in runs[0].points.items():
        each = [run.points[axis] for run in runs]
        points[axis] = first if all(np.array_equal(line, first) for line in each) else each
    u = LazyRuns([run.read for run in runs], runs[0].extents)
    return Arrays(mu, points, u, choices.parameters or names, fields)


_Parameters = tuple[Array, Sequence[str] | None]
_Split = tuple[list[_Run], Sequence[str], _Parameters | None]


def _read_lines(variables: Variables, choices: Choices, count: int) -> Lines:
    axes = roles.find_axes(variables, choices)
    if "u" in variables and not {"y", "t"} <= axes.keys():  # only runs in (x, y, t) are streamed
        check_size(math.prod(variables["u"].shape) * variables["u"].dtype.itemsize)
    if "x" not in axes:
        problem = "no array 'x'" if "mu" in variables else "no array 'mu' and no 'x'"
        raise UnclearError(f"it has {problem}; name the coordinates with {ask('x')} and {ask('t')}")
    lines = {axis: coordinates.read_line(name, variables, count) for axis, name in axes.items()}
    if len(dims := [line.dim for line in lines.values() if line.dim]) > len(set(dims)):
        names = ", ".join(axes.values())
        raise UnclearError(f"{names} share a dimension; fit needs a grid, not a mesh of points")
    if axes.get("t") == "t-coordinate":  # PDEBench lists one time more than it has frames
        times, largest = lines["t"].values, max((v.shape for v in variables.values()), key=len)
        if largest[1:2] == (len(times) - 1,):
            lines["t"] = lines["t"]._replace(values=times[:-1])
    return lines


def _make_run(
    variables: Variables, lines: Lines, fields: Sequence[Field], at: Mapping[str, int], row: int
) -> _Run:
    """Run number `row`, which lies `at` these places along the dimensions of the runs."""
    stored = {a: z.values[row] if z.values.ndim > 1 else z.values for a, z in lines.items()}
    points = {**stored, "x": unwrap(lines["x"].name, stored["x"], lines["x"].is_longitude)}
    kept = {a: np.argsort(z, kind="stable")[: (~np.isnan(z)).sum()] for a, z in points.items()}

    def read() -> Array:
        parts = [field.read(points, at) for field in fields]
        join = np.ma.concatenate if any(map(np.ma.isMaskedArray, parts)) else np.concatenate
        values = join(parts, axis=-1) if parts[1:] else parts[0]
        for axis, places in enumerate(kept.values()):
            if not np.array_equal(places, np.arange(values.shape[axis])):
                values = values.take(places, axis=axis)
        return values[..., 0] if values.shape[-1] == 1 else values

    if at and "t" in lines and fields[0].variable.dims:
        # xarray pads runs with their own times with NaN. The default fills of a crash are not NaN.
        frames = np.moveaxis(np.ma.getdata(read()), len(lines) - 1, 0).reshape(len(kept["t"]), -1)
        filled = ~np.isnan(frames).all(axis=1)
        kept["t"] = kept["t"][filled] if filled.sum() > 1 else kept["t"]
    extents = {}
    for axis, line in lines.items():
        if len(kept[axis]) < 2:
            raise InputError(f"{line.name} must list two or more coordinates")
        bounds = None if axis == "t" else coordinates.read_bounds(line, variables, points[axis])
        ends = np.concatenate([[], *(field.staggered.get(axis, []) for field in fields)])
        is_unwrapped = not np.array_equal(points[axis], stored[axis], equal_nan=True)
        extents[axis] = Extent(ends if bounds is None else bounds, bounds is not None, is_unwrapped)
    return _Run(lines, {axis: points[axis][kept[axis]] for axis in lines}, extents, read)


def _read_parameters(
    variables: Variables, paths: Sequence[str], lengths: Mapping[str, int]
) -> _Parameters:
    """The runs lie along dimensions with these `lengths`. Several of those make a tensor grid."""
    places = dict(zip(lengths, np.indices(tuple(lengths.values())).reshape(len(lengths), -1)))
    (first, count), columns, listing = next(iter(lengths.items())), [], ""
    for path in paths:
        values, dims = variables[path].read_floats(), variables[path].dims
        if not set(dims) & set(lengths):
            dims = (first, "") if values.shape[:1] == (count,) else ("", first)
        shape = dict(zip(dims, values.shape))
        along = [dim for dim in shape if shape[dim] == lengths.get(dim)]
        if not along or values.ndim > len(along) + 1:
            raise UnclearError(f"{path} has the shape {values.shape}, but there are {count} runs")
        listing = next((dim for dim in shape if dim not in along), listing)
        values = np.moveaxis(values, [dims.index(dim) for dim in along], range(len(along)))
        columns.append(values[tuple(places[dim] for dim in along)])
    mu, names = np.column_stack(columns), roles.shorten(paths)
    if len(names) == mu.shape[1] and (names[1:] or names[0] not in roles.MU_NAMES):
        return mu, names
    labels = roles.read_labels(variables, "parameters", listing)
    if labels or set(names) & set(roles.MU_NAMES):
        return mu, labels
    parts = (name_series(n, c.shape[1]) if c.ndim > 1 else [n] for n, c in zip(names, columns))
    return mu, [name for part in parts for name in part]


def _split_stack(contents: Contents, choices: Choices, rows: int) -> _Split:
    """All runs lie in one array for each field. A table has `rows`, if there is one."""
    variables = contents.variables
    mu = [] if rows else roles.find_mu(variables, choices)
    count = max(variables[mu[0]].shape, default=1) if mu else rows  # runs outnumber parameters
    lines = _read_lines(variables, choices, count)
    arrays = {p: v for p, v in variables.items() if p not in {a.name for a in lines.values()}}
    largest = max(arrays.values(), key=lambda one: len(one.shape), default=Variable.holding(0))
    if not count and not (largest.dims and all(line.dim for line in lines.values())):
        spare = list(largest.shape)
        for length in [line.values.shape[-1] for line in lines.values()][: len(spare)]:
            spare.remove(min(spare, key=lambda n: abs(n - length)))
        along = [path for path, one in arrays.items() if one.shape in [(n,) for n in spare]]
        mu = roles.find_varying(variables, along)
        count = variables[mu[0]].shape[0]
    fields = find_fields(contents, variables, choices, lines, mu, count or 1)
    first = next(iter(fields.values()))
    free = {dim: n for dim, n in zip(first.order, first.variable.shape) if dim not in lines}
    if rows:
        ranked = sorted(free, key=lambda dim: not roles.COUNTER.fullmatch(dim))
        used = [dim for dim in ranked if free[dim] == rows][:1] or ranked[:1]
    else:
        along = [path for path, one in arrays.items() if one.dims in [(dim,) for dim in free]]
        mu = mu or roles.find_varying(variables, along)
        used = [dim for dim in free if any(dim in variables[path].dims for path in mu)]
        used = used or [RUN if RUN in free else next(iter(free))]
    lengths = {dim: free[dim] for dim in used}
    for line in lines.values():
        if line.values.ndim > 1 and len(line.values) != math.prod(lengths.values()):
            raise UnclearError(f"{line.name} is neither one line of points nor one for each run")
    names = name_fields(variables, choices, lines, fields, used)
    runs = [
        _make_run(variables, lines, list(fields.values()), dict(zip(lengths, place)), row)
        for row, place in enumerate(np.ndindex(*lengths.values()))
    ]
    return runs, names, None if rows else _read_parameters(variables, mu, lengths)


def _split_members(contents: Contents, choices: Choices, rows: int) -> _Split:
    """Each run has its own file, group or cell. The first one settles which arrays are read."""
    members, runs, units = contents.members, [], dict[str, str]()
    first, settled = next(iter(members.values())), choices
    mu = [] if rows else roles.find_mu({**contents.variables, **first}, choices)
    for label, member in members.items():
        variables = {**contents.variables, **member}
        try:
            lines = _read_lines(variables, settled, 0)
            for line in lines.values():
                if line.values.ndim > 1:
                    raise UnclearError(f"{line.name} is not one line of points")
            fields = find_fields(contents, variables, settled, lines, mu, 0)
            names = name_fields(variables, settled, lines, fields, [])
            runs.append(_make_run(variables, lines, list(fields.values()), {}, 0))
            space = [line.name for axis, line in lines.items() if axis != "t"]
            for path in [*fields, *space, *(path for path in member if not member[path].shape)]:
                unit = variables[path].read_attribute("units")
                if unit and " since " not in unit and units.setdefault(path, unit) != unit:
                    raise InputError(f"{path} is in {unit}, not in {units[path]}; convert it")
        except InputError as error:
            raise type(error)(f"in {label}, {error}") from None
        orders = {field.order for field in fields.values() if not field.variable.dims}
        axes = {axis: line.name for axis, line in lines.items()}
        order = orders.pop() if len(orders) == 1 else choices.order
        settled = replace(choices, axes=axes, u=list(fields), order=order)
    return runs, names, None if rows else _gather_parameters(contents, choices, mu)


def _gather_parameters(contents: Contents, choices: Choices, mu: list[str]) -> _Parameters:
    """The arrays `mu` of all members, or else the numbers of theirs or beside them that vary."""
    members, gathered = contents.members, {}
    first = next(iter(members.values()))
    if mu == ["mu"] and "mu" in first and not (choices.mu or first["mu"].shape):
        mu = []  # then it is one number among others, such as a viscosity
    for path in (p for p, one in first.items() if one.is_numeric and (p in mu or not one.shape)):
        arrays = [member[path].read_floats() for member in members.values() if path in member]
        if len(arrays) == len(members) and len({array.shape for array in arrays}) == 1:
            gathered[path] = Variable.holding(arrays)
        elif path in mu:
            raise UnclearError(f"not every run has a {path} like that of the first")
    variables = {**first, **contents.variables, **gathered}
    beside = [path for path, one in contents.variables.items() if one.shape == (len(members),)]
    mu = mu or roles.find_varying(variables, [*gathered] or beside)
    return _read_parameters(variables, mu, {RUN: len(members)})
