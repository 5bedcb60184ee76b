"""The pieces that a law is stated with: measured tables and a steady start."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator
from ufl.classes import Expr

from ..arguments import as_floats
from ..domain.meshes.mesh import Mesh
from ..errors import InputError
from ..io.rasters import read_raster
from ..storage.container import PathLike
from ..symbolic.piecewise import Piecewise
from ..symbolic.reliefs import Raster
from ..symbolic.surfaces import Surface
from ..symbolic.table_reads import check_range
from .planes import build_relief, is_plane
from .series import Series, split_values
from .tracing.expressions import stand_in
from .types import Function


@dataclass(frozen=True)
class Steady:
    """Start from the steady flow under the sides' values at the first time.

    `guess(x, mu)` returns a rough state, and picks the regime where several flows exist.
    """

    guess: Function


class Table:
    """Measured data that a law can call, on UFL values as well as on numbers.

    Args:
        points: increasing positions, times or states. In the plane, the pair (x, y) of a raster's
            lines, or a `Mesh`; the table is then called with x and y.
        values: one for each point. A raster's are (len(x), len(y)), with NaN for no data. A mesh
            may have one for each cell instead, which holds in all of that cell. Along one axis they
            may be parameters, as in `Table(times, mu.inflow)`.
        kind: "linear", or "pchip" for a smooth curve with no overshoot.
        outside: where there are no data, "raise" an error or "hold" the nearest value.
    """

    def __init__(
        self,
        points: ArrayLike | Mesh,
        values: ArrayLike,
        kind: Literal["linear", "pchip"] = "linear",
        outside: Literal["raise", "hold"] = "raise",
    ) -> None:
        if outside not in ("raise", "hold"):
            raise InputError(f"a table's outside is 'raise' or 'hold', not {outside!r}")
        self._surface: Surface | None = None
        self._series: Series | None = None
        if is_plane(points):
            if kind != "linear":
                raise InputError(f"a table in the plane is of the kind 'linear', not {kind!r}")
            self._surface = Surface(build_relief(points, values), outside == "raise")
            return
        values, series = split_values(values)
        try:
            x, y = as_floats(points).copy(), as_floats(values).copy()
        except (TypeError, ValueError) as error:
            raise InputError(f"a table holds numbers: {error}") from None
        if x.ndim != 1 or x.shape != y.shape or len(x) < 2:
            raise InputError(
                "a table needs two or more points and a value for each, "
                f"but their shapes are {x.shape} and {y.shape}"
            )
        if not np.isfinite(x + y).all():
            raise InputError(f"entry {np.isfinite(x + y).argmin()} of a table is not finite")
        if np.diff(x).min() <= 0:
            k = int(np.argmax(np.diff(x) <= 0))
            raise InputError(f"a table's points must increase, but {x[k + 1]:g} follows {x[k]:g}")
        if kind not in ("linear", "pchip"):
            raise InputError(f"a table's kind is 'linear' or 'pchip', not {kind!r}")
        pieces = (
            Piecewise.join(x, y).coefficients if kind == "linear" else PchipInterpolator(x, y).c
        )
        self._pieces = Piecewise(x, pieces, bounded=outside == "raise")
        if series:
            self._series = Series.join(x, series, kind == "pchip", outside == "raise")

    @classmethod
    def read(cls, path: PathLike, outside: Literal["raise", "hold"] = "raise") -> Table:
        """The first band of a GeoTIFF or an ASCII grid. Its no-data cells count as `outside`."""
        x, y, values = read_raster(path)
        table = cls((x, y), values, outside=outside)
        cast(Raster, cast(Surface, table._surface).relief).rim = 0.5
        return table

    @property
    def dimension(self) -> int:
        """How many coordinates it is called with."""
        return 1 if self._surface is None else 2

    def __call__(self, argument: Any, *others: Any) -> Any:
        if 1 + len(others) != self.dimension:
            wanted = "one value" if self.dimension == 1 else "x and y"
            raise InputError(f"this table is read at {wanted}, but is given {1 + len(others)}")
        if self._surface is not None:
            if any(isinstance(z, Expr) for z in (argument, *others)):
                return stand_in(self._surface, argument, *others)
            x, y = (np.asarray(z, dtype=float) for z in (argument, *others))
            self._surface.check(x, y)
            return np.array(self._surface(x, y))[()]
        if self._series is not None:
            return self._series(argument)
        if isinstance(argument, Expr):
            return stand_in(self._pieces, argument)
        points = np.asarray(argument, dtype=float)
        check_range(self._pieces, points)
        return self._pieces(points)[()]

    @property
    def derivative(self) -> Table:
        """The table's slope, to be called like the table."""
        if self._surface is not None:
            raise InputError(
                "a table in the plane has two slopes; write table(x, y).dx(0) or .dx(1)"
            )
        slope = object.__new__(Table)
        slope._pieces, slope._surface = self._pieces.derivative, None
        slope._series = self._series and self._series.derivative
        return slope
