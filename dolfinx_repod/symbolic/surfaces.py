"""A table in the plane, as a formula reads and stores it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..rounding import TINY
from ..types import Array, Tree
from .reliefs import Facets, Orders, Raster, Relief


@dataclass(frozen=True, eq=False)
class Surface:
    """A `relief` or its derivative, as a formula reads it. A `bounded` one needs data there."""

    relief: Relief
    bounded: bool = False
    orders: Orders = (0, 0)

    def __call__(self, x: Array, y: Array) -> Array:
        """The values on the largest grid of a column and a row are kept, for the next run."""
        last, is_grid = vars(self).get("_last"), np.broadcast(x, y).size > np.size(x) + np.size(y)
        if last and np.array_equal(last[0], x) and np.array_equal(last[1], y):
            return last[2]
        wide = np.broadcast_arrays(x, y)
        values = self.relief.read(wide[0].ravel(), wide[1].ravel(), self.orders)
        values = values.reshape(wide[0].shape)
        if is_grid and values.size >= (last[2].size if last else 0):
            values.flags.writeable = False
            vars(self)["_last"] = np.array(x), np.array(y), values
        return values

    @cached_property
    def slopes(self) -> list[Surface]:
        """Its derivatives by x and by y."""
        i, j = self.orders
        return [Surface(self.relief, self.bounded, orders) for orders in ((i + 1, j), (i, j + 1))]

    def bound(self, x: Array, y: Array) -> Array:
        """The range (2, n) of its values in boxes, whose ranges are x and y."""
        x, y = np.broadcast_arrays(x, y)
        return self.relief.span(x, y, self.orders)

    def check(self, x: Array, y: Array, where: str = "") -> None:
        """Refuse points at which a bounded table has no data. NaN is no point."""
        x, y = (z.ravel() for z in np.broadcast_arrays(x, y))
        wrong = ~self.relief.covers(x, y) & ~np.isnan(x + y) if self.bounded else []
        for k in np.flatnonzero(wrong)[:1]:
            (x0, x1), (y0, y1) = (line[[0, -1]] for line in self.relief.lines)
            raise InputError(
                f"a table within x from {x0:.8g} to {x1:.8g} and y from {y0:.8g} to {y1:.8g} has "
                f"no data at ({x[k]:.8g}, {y[k]:.8g}){where}; extend it, or pass outside='hold' "
                "for the nearest value"
            )

    def to_tree(self) -> Tree:
        return {**self.relief.to_tree(), "orders": np.array(self.orders)}

    @classmethod
    def from_tree(cls, tree: Tree) -> Surface:
        values, (i, j) = tree["values"], map(int, tree["orders"])
        if not np.isfinite(values).all() or min(i, j) < 0:
            raise InputError("it has values that are not finite")
        if "triangles" not in tree:
            lines = tree["x"], tree["y"]
            is_rising = all(np.diff(line).min() > TINY for line in lines)
            if values.shape != tuple(map(len, lines)) or not is_rising:
                raise InputError("its values do not fit its lines")
            return cls(Raster(*lines, values), False, (i, j))
        points, triangles, stepped = tree["points"], tree["triangles"], bool(tree["stepped"])
        shapes = points.shape[1:], triangles.shape[1:], values.shape
        fits = shapes == ((2,), (3,), (len(triangles if stepped else points),))
        if not fits or triangles.min() < 0 or triangles.max() >= len(points):
            raise InputError("its values do not fit its triangles")
        return cls(Facets(points, triangles, values, stepped), False, (i, j))
