"""Pictures of one quantity as curves: profiles, gauge series and envelopes.

A batch is drawn as its median at each point, in a band between two quantiles.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import broadcast_finite, check_number
from ..domain.pixels import cell_centres
from ..errors import InputError
from ..types import Array, Coordinates
from .plotting import Style, import_matplotlib
from .points import Points, span_axis
from .reader import Reader
from .rows import SolutionRows
from .sides import place_side

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS, _STATIONS = 1001, 201
"""Along a curve, about one for each pixel; and along an envelope, where each costs a series."""
_MOST_CURVES = 20
"""More could not be told apart, and are probably meant as the points of one curve."""


class Abscissa(NamedTuple):
    label: str
    values: Array


def plot_sections(
    solution: SolutionRows,
    reader: Reader,
    coordinates: Coordinates,
    ax: Axes | None,
    band: float,
    options: Style,
) -> Figure:
    """See `Quantity.plot`. `coordinates` has None, or the curves' places, for each axis."""
    problem, domain = solution.problem, solution.problem.domain
    fixed = {name: value for name, value in zip(domain.axes, coordinates) if value is not None}
    if len(fixed) != len(domain.axes) - 1:
        raise InputError(
            f"a curve runs along one axis, so leave out just one of ({', '.join(domain.axes)}); "
            "solution.plot draws the whole field"
        )
    [free] = (axis for axis, name in enumerate(domain.axes) if name not in fixed)
    along = Abscissa(domain.axes[free], span_axis(domain, free, _POINTS))
    places = broadcast_finite(fixed)
    for name, values in zip(fixed, places):
        domain.scale_along(domain.axes.index(name), values)
    if fixed and not 0 < places[0].size <= _MOST_CURVES:
        raise InputError(f"a picture holds 1 to {_MOST_CURVES} curves, not {places[0].size}")

    def evaluate(*place: float) -> Array:
        points = Points(problem, [*place[:free], along.values, *place[free:]], "nan")
        return solution.present(solution.evaluate(reader, points)[..., 0])

    curves = {
        ", ".join(f"{name} = {z:.8g}" for name, z in zip(fixed, place)): partial(evaluate, *place)
        for place in (zip(*map(np.ravel, places)) if fixed else [()])
    }
    return draw_curves(solution, reader.names[0], along, curves, ax, band, options)


def place_along(solution: SolutionRows, side: str, coordinates: Coordinates) -> Abscissa:
    """What a side's values are drawn against: the axis along which it is longest."""
    domain, points = solution.problem.domain, place_side(solution, side, None).mean(axis=0)
    if domain.dimension != 2:
        raise InputError("only a side in the plane is drawn as a curve; use along")
    if any(z is not None for z in coordinates[:2]) or np.ndim(coordinates[-1]):  # type: ignore[arg-type]
        raise InputError("a side is drawn whole, and at one time t")
    axis = int(np.ptp(points[:, 1]) > 1.01 * np.ptp(points[:, 0]))
    return Abscissa(domain.axes[axis], points[:, axis])


def place_stations(
    solution: SolutionRows, x: ArrayLike | None, y: ArrayLike | None
) -> tuple[list[Array], Abscissa]:
    """An envelope's gauges, as (k,) for x and perhaps y, and what they are drawn against."""
    domain = solution.problem.domain
    if not (names := domain.axes[:-1]):
        raise InputError("x is the only axis, so there is no envelope; use plot()")
    coordinates = {name: value for name, value in (("x", x), ("y", y)) if value is not None}
    if not set(coordinates) <= set(names):
        raise InputError(f"an envelope is taken over all {domain.axes[-1]}, so leave out y")
    if len(coordinates) < len(names):
        if len(coordinates) + 1 < len(names) or any(
            value.ndim for value in broadcast_finite(coordinates)
        ):
            raise InputError("an envelope follows a line: give one x, one y, or stations x and y")
        free = int("x" in coordinates)
        coordinates[names[free]] = _span_stations(solution, free)
    place = broadcast_finite({name: coordinates[name] for name in names})
    if place[0].ndim != 1 or len(place[0]) < 2:
        raise InputError(f"an envelope needs a row of stations, not the shape {place[0].shape}")
    moving = [axis for axis, values in enumerate(place) if np.ptp(values)] or [0]
    if len(moving) == 1:
        return place, Abscissa(names[moving[0]], place[moving[0]])
    distance = np.r_[0, np.hypot(*np.diff(place)).cumsum()]
    return place, Abscissa("distance along the stations", distance)


def _span_stations(solution: SolutionRows, axis: int) -> Array:
    """Stations all along an axis; in a shape, as far as every row's reaches."""
    domain = solution.problem.domain
    if domain.fills_bounds or not solution.ok.any():
        return span_axis(domain, axis, _STATIONS)
    outlines = np.array([domain.outline(mu)[..., axis] for mu in solution.mu[solution.ok]])
    low, high = outlines.min(axis=(1, 2)).max(), outlines.max(axis=(1, 2)).min()
    return low + (high - low) * cell_centres(_STATIONS)


def draw_curves(
    solution: SolutionRows,
    name: str,
    along: Abscissa,
    curves: Mapping[str, Callable[[], Array]],
    ax: Axes | None,
    band: float,
    options: Style,
) -> Figure:
    """Draw the quantity `name`. Each label's function returns its values, (k,) or (n, k)."""
    check_number("band", band, zero=True, most=1)
    if not solution.ok.any():
        raise InputError("no row was solved, so there is nothing to draw")
    pyplot = import_matplotlib("pyplot")
    tables = {label: np.atleast_2d(evaluate())[solution.ok] for label, evaluate in curves.items()}
    if ax is None:
        ax = pyplot.figure(layout="constrained").add_subplot()
        ax.set_title(_describe(solution, band), fontsize="medium", wrap=True)
    for label, table in tables.items():
        # Where a point is outside some rows' shapes, the other rows count.
        seen = ~np.isnan(table).all(axis=0)
        low, median, high = quantiles = np.full((3, len(seen)), np.nan)
        quantiles[:, seen] = np.nanquantile(
            table[:, seen], 0.5 + band * np.r_[-0.5, 0, 0.5], axis=0
        )
        [line] = ax.plot(along.values, median, **{"label": label, **options})
        if len(table) > 1 and band:
            ax.fill_between(along.values, low, high, color=line.get_color(), alpha=0.25, lw=0)
    ax.set(xlabel=along.label, ylabel=name)
    ax.margins(x=0)
    if ax.get_legend_handles_labels()[1]:
        ax.legend()
    return cast("Figure", ax.figure)


def _describe(solution: SolutionRows, band: float) -> str:
    box, solved = solution.problem.box, solution.mu[solution.ok]
    if len(solved) == 1:
        return box.describe(solved[0]) if len(box) else ""
    spread = f", and a band of {100 * band:g}% of them" if band else ""
    return f"The median of {len(solved):,} solutions{spread}"
