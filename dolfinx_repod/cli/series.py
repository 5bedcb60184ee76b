"""The tables that `solve` and `query` write: at gauges, along a side, of forces or of a line."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..domain.domain import Domain
from ..domain.problem import Problem
from ..errors import InputError
from ..results.hazards import check_line
from ..results.points import Points, list_frames, span_axis
from ..results.reader import Reader
from ..results.solution import Solution
from ..types import Array


class Series(NamedTuple):
    """A table with so many lines for each query, which are laid out as `counts`.

    `read` gives the columns of the `header`, which broadcast to (queries, *counts).
    """

    header: list[str]
    counts: list[int]
    read: Callable[[Solution], list[Array]]


def choose_field(arguments: Namespace, problem: Problem) -> str:
    names = list(problem.quantities)
    if arguments.field is None and len(names) > 1:
        raise InputError(f"choose one of {', '.join(names)} with --field")
    return Reader.of(problem, arguments.field or names[0]).names[0]


def list_times(arguments: Namespace, problem: Problem) -> Array | None:
    """As many as --times asks for, or else the model's own frames."""
    domain = problem.domain
    if domain.steady:
        return None
    return span_axis(domain, -1, arguments.times) if arguments.times else list_frames(domain)


def count_times(t: Array | None) -> list[int]:
    """The length of the axis of time, if there is one."""
    return [] if t is None else [len(t)]


def _split_points(flag: str, numbers: list[float], width: int) -> Array:
    if len(numbers) % width:
        kind = "pairs X Y" if width == 2 else "triples X Y Z"
        raise InputError(f"{flag} takes {kind}, but got {len(numbers)} numbers")
    return np.reshape(numbers, (-1, width))


def has_point_gauges(domain: Domain) -> bool:
    """On a steady mesh, or for x alone, a gauge is a point, and else a line along the last axis."""
    return domain.is_line or (domain.steady and bool(domain.mesh_files))


def _plan_gauges(arguments: Namespace, problem: Problem) -> Series:
    domain = problem.domain
    is_point = has_point_gauges(domain)
    gauges = _split_points("--gauges", arguments.gauges, len(domain.axes) - (not is_point))
    points, counts = list(gauges.T[..., None]), [len(gauges), 1]
    if not is_point:
        points.append(span_axis(domain, -1, arguments.times or 101))  # a hundred equal steps
        counts[1] = len(points[-1])
    domain.to_unit(*(z[..., :1] for z in points))
    if domain.mesh_files and not domain.moves:
        Points(problem, [z[..., :1] for z in points]).locate(problem.box.centre[None])

    def read(solution: Solution) -> list[Array]:
        fields = np.moveaxis(solution(*points, outside="nan"), -1, 0)
        return [*points, *fields, *(solution[q](*points, outside="nan") for q in problem.derived)]

    return Series([*domain.axes, *problem.quantities], counts, read)


def _plan_side(arguments: Namespace, problem: Problem) -> Series:
    domain, side, t = problem.domain, arguments.side, list_times(arguments, problem)
    count = domain.open_side(side).pick(None, np.array([[0.0, 1.0]])).facet.shape[1]

    def read(solution: Solution) -> list[Array]:
        points = np.moveaxis(solution.side(side), -1, 0)
        values = [solution[name].along(side, t=t) for name in problem.quantities]
        return [*points, *values] if t is None else [*points[..., None, :], t[:, None], *values]

    return Series([*domain.axes, *problem.quantities], [*count_times(t), count], read)


def _plan_forces(arguments: Namespace, problem: Problem) -> Series:
    domain, side, t = problem.domain, arguments.forces, list_times(arguments, problem)
    domain.open_side(side)
    name, axes = choose_field(arguments, problem), domain.axes[: domain.dimension]
    if arguments.about and len(arguments.about) != len(axes):
        raise InputError(f"--about takes a point, {' '.join(axes).upper()}")
    moments = {1: [], 2: ["moment"], 3: [f"moment_{axis}" for axis in axes]}[len(axes)]

    def read(solution: Solution) -> list[Array]:
        columns = [*np.moveaxis(solution[name].force(side, t=t), -1, 0)]
        if moments:
            turns = solution[name].moment(side, about=arguments.about, t=t)
            columns += [*np.moveaxis(turns.reshape(*columns[0].shape, -1), -1, 0)]
        return columns if t is None else [t, *columns]

    header = [*domain.axes[len(axes) :], *(f"force_{axis}" for axis in axes), *moments]
    return Series(header, count_times(t), read)


def _plan_line(arguments: Namespace, problem: Problem) -> Series:
    line, t = _split_points("--line", arguments.line, 2), list_times(arguments, problem)
    check_line(problem, line, arguments.field)

    def read(solution: Solution) -> list[Array]:
        discharge = solution.discharge(line, t, of=arguments.field)
        return [discharge] if t is None else [t, discharge]

    return Series([*problem.domain.axes[2:], "discharge"], count_times(t), read)


def plan_series(arguments: Namespace, problem: Problem) -> Series:
    """The table that the flags ask for, which are checked before any work is done."""
    plans = dict(gauges=_plan_gauges, side=_plan_side, forces=_plan_forces, line=_plan_line)
    flag = next(flag for flag in plans if getattr(arguments, flag) is not None)
    return plans[flag](arguments, problem)
