"""The physical domain: its axes, its sides, and its map from the unit square or cube.

Meshes, maps and modes live on the unit square, or for (x, y, t) on the unit cube. The map from
there is affine for a box, and a `Shape` otherwise. A steady law in x alone is solved on the square
too, as one in which nothing varies or flows along the second axis.

Scaled points are physical ones, measured so that the bounds are the unit square or cube. They
differ from unit points only in a shape.

Another kind of domain lies within such a box, and replaces what differs; see `kinds`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import as_floats
from ..errors import InputError
from ..parameters.box import Box
from ..parameters.designs import golden_lattice
from ..symbolic.formula import Formula, Operand, as_formula, names, substitute
from ..symbolic.tape import formulas_from_tree, formulas_to_tree
from ..types import Array, Coordinates, Tree
from .boundaries import Boundary, BoxSide
from .shape import COORDINATES, Shape

if TYPE_CHECKING:
    from .meshes.mesh import Mesh
    from .meshes.sites import Sites

SLACK = 1e-7
"""A point may lie outside by this share of the range: about the rounding of single precision."""
_PLASTIC = 1.324717957244746
"""The root of z³ = z + 1, which does for two further axes what the golden ratio does for one."""


class Side(NamedTuple):
    """Where coordinate `axis` of the unit square equals `end`, which is 0 or 1."""

    axis: int
    end: int

    @property
    def outward(self) -> int:
        """The component of the outward unit normal along the `axis`."""
        return 2 * self.end - 1


SIDES = {"left": Side(0, 0), "right": Side(0, 1), "bottom": Side(1, 0), "top": Side(1, 1)}
"""Meshes and forms number the sides in this order."""


def find_nearest_side(points: Array) -> Array:
    """The number of the side that is nearest to each of `points` (..., 2) in the unit square."""
    return np.argmin([np.abs(points[..., axis] - end) for axis, end in SIDES.values()], axis=0)


@dataclass(frozen=True, eq=False)
class Domain:
    """The box with `bounds` along the `axes`: x; x and t; x and y; or x, y and t.

    `bounds` has a row for each axis, and for x alone a second row (0, 1). With a `shape` it is the
    box that holds the shape for every parameter. The two sides of each axis whose number is in
    `periodic` are joined. `seams` lists, for each of the first two axes, the coordinates in the
    unit square of lines that meshes follow and maps leave in place: those through corners of a
    side. If x `is_longitude`, a point may be given a turn of 360 away.
    """

    axes: tuple[str, ...]
    bounds: Array
    periodic: tuple[int, ...] = ()
    shape: Shape | None = None
    seams: tuple[tuple[float, ...], ...] = ((), ())
    is_longitude: bool = False

    @property
    def steady(self) -> bool:
        """Whether no axis is time."""
        return "t" not in self.axes

    @property
    def dimension(self) -> int:
        """The number of axes in space."""
        return len(self.axes) - (not self.steady)

    @property
    def is_line(self) -> bool:
        return len(self.axes) == 1

    @property
    def has_frames(self) -> bool:
        """Whether there are more axes than a picture has, so that it shows one time."""
        return len(self.axes) > 2

    @property
    def frames(self) -> Array:
        """The scaled times at which a solution is shown by default."""
        return np.linspace(0, 1, 51)

    @property
    def mesh_files(self) -> tuple[str, ...]:
        """The suffixes of the files that are written on the user's own cells; see `deform`."""
        return ()

    @property
    def mesh(self) -> Mesh | None:
        """The user's own mesh, if the domain is one."""
        return None

    @property
    def crs(self) -> str | None:
        """The reference system of x and y, if it is known."""
        return None

    def measure_spacing(self, mu: Array) -> float | None:
        """The usual length of the user's own cells at `mu` (P,), if there are any."""
        return None

    @property
    def fills_bounds(self) -> bool:
        """Whether every point within the bounds is inside."""
        return self.shape is None

    @property
    def fills_unit_box(self) -> bool:
        """Whether every point of the unit square or cube is a unit point of the domain."""
        return True

    @property
    def moves(self) -> bool:
        """Whether what is inside depends on the parameters."""
        return self.shape is not None and self.shape.moves

    @property
    def idle_places(self) -> list[float]:
        """Where the unit box is read along each of its axes that the user does not have."""
        return [0.5] * (len(self.bounds) - len(self.axes))

    @property
    def inputs(self) -> tuple[str, ...]:
        """The input by which formulas read each coordinate. On a square, y may be time."""
        return ("x", "y", "t")[: len(self.bounds)]

    @property
    def sides(self) -> list[str]:
        """The names of the sides in space that are not joined to another."""
        axes = set(range(self.dimension)) - set(self.periodic)
        return [name for name, side in SIDES.items() if side.axis in axes]

    @property
    def stated_sides(self) -> list[str]:
        """Those on which a law states a condition. They make up all that is not joined."""
        return self.sides

    @property
    def traced_sides(self) -> list[str]:
        """Those along which a solution can be read."""
        return self.sides if self.axes == ("x", "y") else []

    @property
    def scheme_sides(self) -> Mapping[str, Side | None]:
        """The sides that have a term in the DG scheme, with the square's side that each lies on."""
        return SIDES

    def project(self, points: Array, side: str = "") -> Array:
        """`points` (n, d) that are spread over the unit box, spread over a side or the inside."""
        if not side:
            return points
        return np.where(np.arange(points.shape[1]) == SIDES[side].axis, SIDES[side].end, points)

    def name_normals(self, count: int, side: str = "", mu: Array | None = None) -> dict[str, Array]:
        """The inputs by which `normal` is read at so many points of `project`, if it needs any."""
        return {}

    def place(self, side: str) -> dict[str, Operand]:
        """The inputs that project a point on a side, as formulas of the point's own."""
        axis, end = SIDES[side]
        if self.shape is None:
            return {"xy"[axis]: float(self.bounds[axis, end])}
        fixed: dict[str, Operand] = {COORDINATES[axis]: float(end)}
        return fixed | dict(zip("xy", substitute(self.shape.formulas, fixed)))

    @property
    def lengths(self) -> Array:
        """The extent along each axis."""
        return self.bounds[:, 1] - self.bounds[:, 0]

    def normal(self, side: str) -> list[Formula]:
        """The outward unit normal of a side, with a component for each axis in space."""
        axis, outward = SIDES[side].axis, SIDES[side].outward
        if self.shape is None:
            return [as_formula(outward * (d == axis)) for d in range(self.dimension)]
        return substitute(self.shape.normal(axis, outward), {COORDINATES[axis]: SIDES[side].end})

    def locate_side(self, side: str, s: Array) -> Array:
        """The unit points (..., 2) of a side, at its own coordinate `s`, from 0 to 1."""
        (axis, end), points = SIDES[side], np.empty((*s.shape, 2))
        points[..., axis], points[..., 1 - axis] = end, s
        return points

    def open_side(self, name: object) -> Boundary:
        """The side that the user names."""
        if self.axes != ("x", "y"):
            axes = ", ".join(self.axes)
            raise InputError(
                f"sides are for a steady law in x and y; here, ask for points ({axes})"
            )
        side = self._check_side(name)
        axis, turn = SIDES[side].axis, 1 if self.shape is None else self.shape.orientation

        def locate(s: Array, mu: Array) -> Array:
            return self.from_unit(self.locate_side(side, s), mu)

        def differentiate(s: Array, mu: Array) -> tuple[Array, Array]:
            slopes = self._differentiate(self.locate_side(side, s), mu)
            return slopes[1 - axis], slopes[2:]

        return BoxSide(locate, differentiate, SIDES[side].outward * (1 - 2 * axis) * turn)

    def _check_side(self, name: object) -> str:
        if not isinstance(name, str) or name not in self.sides:
            known = ", ".join(map(repr, self.sides)) or "none, since both axes are periodic"
            raise InputError(f"there is no side {name!r:.60}; there are {known}")
        return name

    def deform(self, mu: Array) -> Sites:
        """The user's own mesh for one parameter (P,), and where on it the values are."""
        raise InputError("this model was not fitted on a mesh; give the coordinates of your points")

    def scatter_points(self, count: int, mu: Array | None = None) -> Array:
        """Up to so many scaled points (d, k), over which errors are averaged.

        In a box they are a lattice, which has no rows that a straight shock could line up with.
        """
        if len(self.axes) < 3:
            return golden_lattice(count)
        return (np.arange(count) + 0.5) / np.array([[count], [_PLASTIC], [_PLASTIC**2]]) % 1

    def pad(self, points: Array, time: Array | float) -> Array:
        """Physical `points` (..., axes in space) as scaled ones (d, ...), at a scaled `time`."""
        scaled = self.to_scaled(np.moveaxis(points, -1, 0))
        return np.array(
            np.broadcast_arrays(*scaled, *(self.idle_places if self.steady else [time]))
        )

    def check_shapes(self, mu: Array) -> None:
        """Refuse any of `mu` (n, P) at which the domain is not known."""

    def describe_region(self) -> str:
        """What comes before the bounds in a summary."""
        return "" if self.shape is None else "a shape within "

    def outline(self, mu: Array, count: int = 401) -> Array:
        """The physical points (sides, k, 2) of each side: so many, and its corners."""
        s = np.sort(np.concatenate([np.linspace(0, 1, count), *self.seams]))
        return self.from_unit(np.array([self.locate_side(side, s) for side in self.sides]), mu)

    def _differentiate(self, points: Array, mu: Array) -> Array:
        """The derivatives (d + P, d, ...) of `from_unit` by the coordinates and parameters."""
        if self.shape is not None:
            return self.shape.differentiate(points, mu)
        slopes = np.pad(np.diag(self.lengths), ((0, mu.shape[-1]), (0, 0)))
        return slopes.reshape(*slopes.shape, *[1] * (points.ndim - 1))

    def measure(self, points: Array, mu: Array) -> Array:
        """The physical size per size of the unit box, at unit `points` (..., d)."""
        if self.shape is None:
            return np.full(points.shape[:-1], self.lengths.prod())
        return self.shape.determinant(points, mu)

    def slide(self, points: Array, mu: Array) -> Array:
        """∂Y/∂μ = -(∇S)⁻¹ ∂S/∂μ, (P, d, k or 1), for Y = `points` (k, d) fixed physically."""
        if not self.moves:
            return np.zeros((mu.shape[-1], len(self.bounds), 1))
        slopes = self._differentiate(points, mu)
        (xa, ya), (xb, yb), (dx, dy) = slopes[0], slopes[1], slopes[2:].swapaxes(0, 1)
        return np.stack([xb * dy - yb * dx, ya * dx - xa * dy], axis=1) / (xa * yb - xb * ya)

    def broadcast(self, *coordinates: ArrayLike | None) -> Array:
        """The user's coordinates, one for each axis, as an array (axes, ...)."""
        if len(coordinates) != len(self.axes):
            raise InputError(f"a point is ({', '.join(self.axes)}), not {len(coordinates)} numbers")
        try:
            points = np.array(np.broadcast_arrays(*map(as_floats, coordinates)))
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the points must be numbers that broadcast: {error}") from None
        if self.is_longitude:
            points[0] -= 360 * np.nan_to_num(
                np.rint((points[0] - self.bounds[0].mean()) / 360), posinf=0, neginf=0
            )
        return points

    def to_unit(self, *coordinates: ArrayLike | None) -> Array:
        """Physical points of the box as (2 or 3, ...) in the unit square or cube.

        They must lie in the box, except along a periodic axis. In a shape they are only scaled.
        """
        points = self.broadcast(*coordinates)
        for axis, (name, (low, high)) in enumerate(zip(self.axes, self.bounds)):
            unit = points[axis, ...]
            unit -= low
            unit /= high - low
            least, most = unit.min(initial=0.0), unit.max(initial=1.0)
            if axis in self.periodic and np.isfinite([least, most]).all():
                unit %= 1
            elif not (least >= -SLACK and most <= 1 + SLACK):
                inside = np.abs(unit - 0.5) <= (1e300 if axis in self.periodic else 0.5 + SLACK)
                value = self.broadcast(*coordinates)[axis][~inside].flat[0]
                raise InputError(f"{name}={value:.8g} is outside the domain [{low:g}, {high:g}]")
            elif least < 0 or most > 1:
                unit.clip(0, 1, out=unit)
        return np.concatenate([points, np.full_like(points, 0.5)]) if self.is_line else points

    def scale(self, coordinates: Coordinates, strict: bool) -> Array:
        """The user's coordinates as scaled points (d, ...), for `locate`.

        A point outside a box is NaN, or if `strict` an InputError.
        """
        if strict and self.shape is None:
            return self.to_unit(*coordinates)
        points = self.to_scaled(self.broadcast(*coordinates)).T
        if self.shape is None:
            with np.errstate(invalid="ignore"):
                points = self.wrap(points)
            inside = (np.abs(points - 0.5) <= 0.5 + SLACK).all(axis=-1, keepdims=True)
            points = np.where(inside, points.clip(0, 1), np.nan)
        return np.array([*points.T, *(np.full(points.T.shape[1:], z) for z in self.idle_places)])

    def scale_along(self, axis: int, values: ArrayLike | None) -> Array:
        """Values of one coordinate, scaled. They must be in its bounds, unless it is periodic."""
        if type(values) is np.ndarray and values.dtype == float and values.size:
            low, high = self.bounds[axis].tolist()
            if low <= values.min() and values.max() < high:  # the usual case, four times as fast
                return np.asarray((values - low) / (high - low))
        corner = list(self.bounds[: len(self.axes), 0])
        corner[axis] = values
        return self.to_unit(*corner)[axis]

    def scale_gauges(self, place: Coordinates) -> Array:
        """The scaled places (d - 1, ...) of lines along the last axis, from the others' values."""
        last = len(place)
        if last == 1:
            return self.scale_along(0, place[0])[None]
        points = self.to_unit(*place, self.bounds[last, 0])
        return np.concatenate([points[:last], points[last + 1 :]])

    def locate(self, points: Array, mu: Array) -> Array:
        """Scaled `points` (d, k) as unit ones (d, n, k) for `mu` (n, P), and NaN outside.

        Unless the domain `moves`, they are the same for all, and n is 1.
        """
        if self.shape is None:
            return points[:, None]
        with np.errstate(all="ignore"):
            unit = self.shape.invert(self.from_scaled(points).T, mu if self.moves else mu[:1])
        return np.moveaxis(unit, -1, 0)

    def to_scaled(self, points: Array) -> Array:
        """Physical `points` (the first few axes, ...) as scaled ones."""
        return ((points.T - self.bounds[: len(points), 0]) / self.lengths[: len(points)]).T

    def from_scaled(self, points: Array) -> Array:
        """The inverse of `to_scaled`."""
        return np.array([low + (high - low) * z for (low, high), z in zip(self.bounds, points)])

    def wrap(self, points: Array) -> Array:
        """`points` (..., 2 or 3) of the unit square or cube, brought back along periodic axes."""
        if not self.periodic:
            return points
        return np.where(np.isin(np.arange(points.shape[-1]), self.periodic), points % 1, points)

    def from_unit(self, points: Array, mu: Array | None = None) -> Array:
        """Points (..., 2 or 3) of the unit square or cube as physical ones. A shape needs `mu`."""
        if self.shape is None:
            return self.bounds[:, 0] + points * self.lengths
        assert mu is not None
        return self.shape(points.clip(0, 1), mu)

    def describe(self, point: Array, mu: Array) -> str:
        """A point of the unit square or cube, in the user's terms."""
        place = self.from_unit(self.wrap(point), mu)
        return ", ".join(f"{name}={value:.4g}" for name, value in zip(self.axes, place))

    def name_inputs(self, points: Array, mu: Array) -> dict[str, Array]:
        """What formulas read of unit `points` (..., d): the `inputs`, and a shape's own."""
        places = self.from_unit(self.wrap(points), mu)
        values = dict(zip(self.inputs, np.moveaxis(places, -1, 0)))
        return values | dict(zip(COORDINATES if self.shape else (), np.moveaxis(points, -1, 0)))

    def to_tree(self) -> Tree:
        """Its keys in the group "problem" of a model file."""
        tree: Tree = {"domain": self.bounds}
        if self.periodic:
            tree["periodic"] = np.array(self.periodic)
        if self.shape is not None:
            tree["shape"] = formulas_to_tree(self.shape.formulas)
            tree["orientation"] = self.shape.orientation
        if self.is_longitude:
            tree["longitude"] = 1
        if any(self.seams):
            tree["seams"] = np.array([(d, at) for d, line in enumerate(self.seams) for at in line])
        return tree

    @classmethod
    def from_tree(cls, tree: Tree, axes: tuple[str, ...], box: Box) -> Domain:
        if len(axes) > 3:
            raise InputError("the domain has more than three axes")
        periodic, shape = tuple(int(axis) for axis in tree.get("periodic", ())), None
        if "shape" in tree:
            formulas = formulas_from_tree(tree["shape"], [*COORDINATES, *names("mu", len(box))])
            shape = Shape(formulas, 1 if tree["orientation"] > 0 else -1)
        seams = tuple(tuple(float(at) for d, at in tree.get("seams", ()) if d == k) for k in (0, 1))
        domain = cls(axes, tree["domain"], periodic, shape, seams, bool(tree.get("longitude")))
        if not set(periodic) <= set(range(domain.dimension)):
            raise InputError("a periodic axis is not an axis in space")
        if shape is not None and (len(shape.formulas), domain.dimension, len(axes)) != (2, 2, 2):
            raise InputError("the shape does not fit the axes")
        return domain
