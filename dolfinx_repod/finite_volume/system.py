"""A conservation law as the marcher takes it: in any number of space dimensions, and in time."""

from __future__ import annotations

from dataclasses import dataclass

from ..symbolic.formula import ONE, Formula, apply, variable
from ..types import Array


@dataclass(frozen=True, eq=False)
class Side:
    """The `state` on one side of the box, which is data or a function of the state inside.

    None lets everything out and nothing in, as at the outflow of a steady law. A `joined` side is
    periodic. Beyond a side with a `margin` lies one more layer of cells, which are infinitely wide.
    """

    state: list[Formula] | None = None
    joined: bool = False
    margin: bool = False


@dataclass(frozen=True, eq=False)
class System:
    """∂u/∂t + Σ ∂Fₐ/∂xₐ = S on the box `extent` (d, 2), for times in `period`.

    The formulas read the inputs that `state`, `axes`, `time` and `parameters` name. `fluxes` has a
    list of D formulas for each axis, and `sides` the low and the high side of each. A state is
    admissible if its wave speeds are real and none of `positive` is negative. `dried` gives the
    state again, but with nothing left moving where a depth or density has vanished.
    """

    state: list[str]
    axes: list[str]
    time: str
    parameters: list[str]
    extent: Array
    period: tuple[float, float]
    fluxes: list[list[Formula]]
    source: list[Formula]
    sides: list[tuple[Side, Side]]
    initial: list[Formula]
    positive: list[Formula]
    dried: list[Formula]
    convex: bool = False
    """Whether a scalar flux is known to be convex or concave, though not a parabola."""

    def within(self, axis: int) -> Formula:
        """0 in the margins of that axis, and 1 between them."""
        position, inside = variable(self.axes[axis]), ONE
        for side, end, sign in zip(self.sides[axis], self.extent[axis], (1, -1)):
            inside *= apply("less", sign * float(end), sign * position) if side.margin else ONE
        return inside
