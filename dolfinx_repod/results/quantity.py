"""One field or derived quantity of a solution: its values, peaks, integrals and derivatives.

This reads the user's arguments. The measuring is done in measures.py and sides.py.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import check_switch
from ..errors import InputError
from ..storage.container import PathLike, file_name
from ..types import Array, Coordinates
from . import curves, gis, hazards, measures
from .points import Points, order_arguments, parse_spans
from .reader import Reader
from .rows import SolutionRows
from .sides import AlongSide

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    Shares = ArrayLike | None
    Times = ArrayLike | None


class Quantity:
    """What `solution["h"]` returns. For a batch, every result has a leading axis.

    Coordinates are given in the order of the axes, or by name: x; x and t; x and y; or x, y and t.
    In a steady law, y takes the place of t.
    """

    def __init__(self, solution: SolutionRows, name: str) -> None:
        self._reader = Reader.of(solution.problem, name)
        self.name, self._rows, self._domain = name, solution, solution.problem.domain

    @property
    def error_estimate(self) -> Array:
        """The estimated relative L¹ error; or the mean absolute one, if its tolerance was that."""
        if self.name not in self._rows.shares:
            raise InputError(f"this model has no estimate for {self.name}; train it again for one")
        return self._rows.present(self._rows.shares[self.name] * self._rows.estimates)

    def __call__(
        self,
        *coordinates: ArrayLike,
        outside: Literal["raise", "nan"] = "raise",
        **named: ArrayLike,
    ) -> Array:
        """The values at physical points, whose coordinates broadcast."""
        by_axis = order_arguments(self._domain.axes, coordinates, named)
        return self._rows.present(self._rows.read((self.name,), by_axis, outside)[..., 0])

    def max(self, *coordinates: ArrayLike, **named: ArrayLike) -> Array:
        """The greatest value over time at each gauge, x or (x, y); with no gauge, anywhere.

        At the stations of a reach, `max` and `min` are its envelope. A ratio such as q/h counts
        only where it is wet, and is NaN at a gauge that never is.
        """
        return self._rows.present(self._find_peaks(coordinates, named, 1.0, False))

    def min(self, *coordinates: ArrayLike, **named: ArrayLike) -> Array:
        """The least value over time at each gauge, x or (x, y); with no gauge, anywhere."""
        return self._rows.present(self._find_peaks(coordinates, named, -1.0, False))

    def peak_time(self, *coordinates: ArrayLike, **named: ArrayLike) -> Array:
        """When `max` is reached at each gauge, x or (x, y); with no gauge, anywhere.

        In a steady law it is the peak's y, or with x alone its x. On a plateau, which is level to
        within the solution's error and to 1% of the range, it is the earliest time.
        """
        return self._present_times(self._find_peaks(coordinates, named, 1.0, True))

    def arrival(self, *coordinates: ArrayLike, per_row: bool = False, **named: ArrayLike) -> Array:
        """When the value at a gauge first reaches `level`, rising or falling; NaN if it never does.

        The gauges, x or (x, y), and `level` broadcast, and every row of a batch gets all levels.
        With `per_row`, row i gets `level[i]` alone, which may be NaN; so half of each peak arrives
        at `h.arrival(x, h.max(x) / 2, per_row=True)`. With x alone, `arrival(level=…)` is the first
        x at the level.
        """
        check_switch("per_row", per_row)
        names = (*self._domain.axes[:-1], "level")
        rule = f"arrival takes ({', '.join(names)})"
        *place, level = order_arguments(names, coordinates, named, rule)
        if any(value is None for value in (*place, level)):
            raise InputError(rule)
        levels = hazards.parse_levels(self._rows, place, level, per_row)
        places = self._domain.scale_gauges(place)
        return self._present_times(
            measures.find_crossings(self._rows, self._reader, places, levels)
        )

    def duration(self, *coordinates: ArrayLike, **named: ArrayLike) -> Array:
        """For how long in all the value at a gauge, x or (x, y), is above `level`."""
        names = (*self._domain.axes[:-1], "level")
        rule = f"duration takes ({', '.join(names)})"
        *place, level = order_arguments(names, coordinates, named, rule)
        return self._rows.present(hazards.measure_durations(self._rows, self._reader, place, level))

    def exceedance(self, level: ArrayLike, *coordinates: ArrayLike, **named: ArrayLike) -> Array:
        """The share of a batch's solved rows that are ever above `level`, at x or (x, y).

        The level and the coordinates broadcast. The result has no axis for the batch.
        """
        names = self._domain.axes[: self._domain.dimension]
        rule = f"exceedance takes (level, {', '.join(names)})"
        place = order_arguments(names, coordinates, named, rule)
        return hazards.measure_exceedance(self._rows, self._reader, place, level)

    def write(
        self,
        path: PathLike,
        *,
        of: str | float | None = None,
        level: float | None = None,
        cell: float | None = None,
        crs: str | None = None,
    ) -> None:
        """Write a map for a GIS: a GeoTIFF as .tif, or on a model's own mesh .nc (UGRID) or .vtu.

        Args:
            of: a time; "max", the default, or "min"; the "arrival" or "duration" above `level`;
                or for a batch the "exceedance" of `level`. A steady map needs none.
            level: with a value, only what is above it is shown, so that dry land is blank.
            cell: the side of the raster's cells, by default about that of the model's.
            crs: the reference system, such as "EPSG:32632"; by default the mesh's.
        """
        gis.write(self._rows, self._reader, file_name(path), of, level, cell, crs)

    def integral(self, *coordinates: ArrayLike | None, **named: ArrayLike | None) -> Array:
        """The integral in physical units: a pair is a range, a number a place, None the whole axis.

        So `integral(t=2.0)` is the amount at one time, and `integral(x=5.0)` sums a gauge's series.
        What is outside a shape, or masked, adds nothing.
        """
        by_axis = order_arguments(self._domain.axes, coordinates, named)
        spans = [parse_spans(self._domain, axis, value) for axis, value in enumerate(by_axis)]
        ranged = [axis for axis, value in enumerate(by_axis) if value is None or np.ndim(value)]
        if not ranged:
            return self._rows.present(self._rows.read((self.name,), by_axis, "raise")[..., 0])
        spans += [[(1, place)] for place in self._domain.idle_places]
        size = self._domain.lengths[ranged].prod()
        return self._rows.present(size * measures.integrate(self._rows, self._reader, spans))

    def jacobian(
        self,
        *coordinates: ArrayLike,
        outside: Literal["raise", "nan"] = "raise",
        **named: ArrayLike,
    ) -> Array:
        """The derivatives at fixed physical points; the last axis is the parameters."""
        by_axis = order_arguments(self._domain.axes, coordinates, named)
        points = Points(self._rows.problem, by_axis, outside)
        result = measures.differentiate(self._rows, self._reader, points)
        return self._rows.present(result.reshape(len(result), *points.shape, result.shape[-1]))

    def on_mesh(self, t: ArrayLike | None = None) -> Array:
        """The values where the data were, as in `Solution.on_mesh`."""
        return self._rows.present(self._rows.read_on_mesh(self._reader, t)[..., 0])

    def along(self, side: str, s: Shares = None, *, t: Times = None) -> Array:
        """The values on a side, at the points of `solution.side(side, s)`.

        On a mesh in time, this and the next five methods take `t`, whose axes come first.
        """
        return self._rows.present(self._on(side, t).evaluate(s))

    def along_jacobian(self, side: str, s: Shares = None, *, t: Times = None) -> Array:
        """The derivatives (..., P) of `along`, at points that move with the side."""
        return self._rows.present(self._on(side, t).evaluate(s, derivatives=True))

    def force(self, side: str, s: Shares = None, *, t: Times = None) -> Array:
        """∫ q n ds (axes,) over a side, or a range `s` of it, for the domain's outward normal n.

        For the pressure, that is the force of the flow on the wall.
        """
        return self._rows.present(self._on(side, t).integrate(s))

    def force_jacobian(self, side: str, s: Shares = None, *, t: Times = None) -> Array:
        """The derivatives (axes, P) of `force`, with the side's own change."""
        return self._rows.present(self._on(side, t).integrate(s, derivatives=True))

    def moment(
        self, side: str, s: Shares = None, *, about: ArrayLike | None = None, t: Times = None
    ) -> Array:
        """The moment of `force` about a point, by default the origin.

        In the plane it is a number, positive anticlockwise, and in space a vector.
        """
        about = np.zeros(self._domain.dimension) if about is None else about
        return self._rows.present(self._on(side, t).integrate(s, about))

    def moment_jacobian(
        self, side: str, s: Shares = None, *, about: ArrayLike | None = None, t: Times = None
    ) -> Array:
        """The derivatives (..., P) of `moment`."""
        about = np.zeros(self._domain.dimension) if about is None else about
        return self._rows.present(self._on(side, t).integrate(s, about, derivatives=True))

    def plot(
        self,
        *coordinates: ArrayLike | None,
        side: str | None = None,
        ax: Axes | None = None,
        band: float = 0.9,
        **options: object,
    ) -> Figure:
        """Draw curves along the one axis that is left out, and return the Matplotlib figure.

        So `plot(t=[1, 2])` draws two profiles, and `plot(x=5)` a gauge's series. A batch is drawn
        as its median, in a band that holds the share `band` of its rows at each point. The options
        are those of Matplotlib's `plot`. With a `side`, it draws `along` that, against x or y.
        """
        by_axis = order_arguments(self._domain.axes, coordinates, _take_axes(options, "xyzt"))
        if side is not None:
            along = curves.place_along(self._rows, side, by_axis)
            values = partial(self.along, side, t=None if self._domain.steady else by_axis[-1])
            return curves.draw_curves(
                self._rows, self.name, along, {side: values}, ax, band, options
            )
        return curves.plot_sections(self._rows, self._reader, by_axis, ax, band, options)

    def plot_envelope(
        self,
        *coordinates: ArrayLike | None,
        ax: Axes | None = None,
        band: float = 0.9,
        **options: object,
    ) -> Figure:
        """Draw `max` and `min` at the stations `x`, by default all along the axis, as `plot` does.

        In (x, y, t), the stations `x, y` may follow any path, and `y=2` alone is that whole line.
        """
        named = _take_axes(options, "xy")
        x, y = order_arguments(("x", "y"), coordinates, named, "the stations are at x, or x and y")
        place, along = curves.place_stations(self._rows, x, y)
        envelope = {"highest": lambda: self.max(*place), "lowest": lambda: self.min(*place)}
        return curves.draw_curves(self._rows, self.name, along, envelope, ax, band, options)

    def __repr__(self) -> str:
        return f"<{self.name} of {self._rows.describe()}>"

    def __reduce__(self) -> tuple[type, tuple[SolutionRows, str]]:
        return Quantity, (self._rows, self.name)

    def _on(self, side: str, t: Times) -> AlongSide:
        return AlongSide(self._rows, self._reader, side, t)

    def _present_times(self, scaled: Array) -> Array:
        """Scaled places (n, …) along the last axis, as the caller gets them."""
        start, end = self._domain.bounds[len(self._domain.axes) - 1]
        return self._rows.present(start + (end - start) * scaled.clip(0, 1))

    def _find_peaks(
        self, coordinates: Coordinates, named: Mapping[str, ArrayLike], sign: float, locate: bool
    ) -> Array:
        """The peaks, or if asked to `locate` them their scaled places; with no gauge, anywhere."""
        names = self._domain.axes[:-1]
        rule = f"a gauge's place is ({', '.join(names)})"
        if not names:
            rule = "x is the only axis, so use max(), min() or peak_time()"
        place = [z for z in order_arguments(names, coordinates, named, rule) if z is not None]
        if names and not place:
            return measures.find_extremes(self._rows, self._reader, sign, locate)[int(locate)]
        if len(place) < len(names):
            raise InputError(f"{rule}; give both")
        places = self._domain.scale_gauges(place)
        gauges = self._rows, self._reader, places.reshape(len(places), -1)
        found = (
            measures.find_peak_times(*gauges) if locate else measures.find_peaks(*gauges, sign)[0]
        )
        return found.reshape(len(self._rows.mu), *places.shape[1:])


def _take_axes(options: curves.Style, axes: str) -> dict[str, ArrayLike | None]:
    """The coordinates that are among Matplotlib's `options`, which lose them."""
    return {axis: options.pop(axis, None) for axis in axes}
