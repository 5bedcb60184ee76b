"""A conservation law as the marcher takes it: in any number of space dimensions, and in time."""

from __future__ import annotations

from dataclasses import dataclass, field

from ...law.sections import Reach
from ...law.statement import Water
from ...symbolic.formula import ONE, Formula, apply, variable
from ...types import Array

PER_VOLUME = "per_volume"
"""The input that holds one over a cell's area, on a shape."""


def normal_name(axis: int, component: int) -> str:
    """The input that holds a component of a face's normal times its length, on a shape."""
    return f"n{axis}{component}"


@dataclass(frozen=True, eq=False)
class Side:
    """The `state` on one side of the box, which is data or a function of the state inside.

    None lets everything out and nothing in, as at the outflow of a steady law. A `joined` side is
    periodic. Beyond a side with a `margin` lies one more layer of cells, which are infinitely wide.
    Nothing diffuses through a side that is `open`, or has no state. The flux of the fields that
    are `fixed` is prescribed, whatever the state inside.
    """

    state: list[Formula] | None = None
    joined: bool = False
    margin: bool = False
    open: bool = False
    fixed: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Background:
    """A `state` at rest, its `fluxes`, and the `pull` that balances their divergence.

    `vanishing` numbers the fields that may be zero, as a depth is on a shore.
    """

    state: list[Formula]
    fluxes: list[list[Formula]]
    pull: list[Formula]
    vanishing: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class River:
    """Water in a `reach`. The `source` lacks its thrust, and an area under the `film` is dry."""

    reach: Reach
    gravity: float
    source: list[Formula]
    film: float


@dataclass(frozen=True, eq=False)
class System:
    """∂u/∂t + Σ ∂(Fₐ − Gₐ)/∂xₐ = S on the box `extent` (d, 2), for times in `period`.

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
    """Whether each wave's speed is known to be monotone along that wave."""
    paired: bool = False
    """Whether all wave speeds but the slowest and the fastest lie midway between those."""
    diffusion: list[list[Formula]] = field(default_factory=list)
    """G for each axis, if any. It also reads the inputs of `gradient`, D for each axis."""
    gradient: list[list[str]] = field(default_factory=list)
    steady: bool = False
    """Whether only the final state matters. Then the period is about a wave's crossing."""
    shape: list[Formula] | None = None
    """The physical x and y, if the axes are not those. Then F and G go through a whole face, for
    which they read the metric, and the `gradient` is in differences between cells."""
    seams: tuple[tuple[float, ...], ...] = ()
    """For each axis of a shape, where a face must lie."""
    background: Background | None = None
    """If there is one, the state is the departure from it."""
    named: dict[str, Formula] = field(default_factory=dict)
    """Inputs that stand for data. Each is averaged on its own, before a formula reads it."""
    water: Water | None = None
    """If there is some, the `source` lacks the bed's pull, and the next three are set."""
    film: float = 0.0
    """The depth under which ground is dry."""
    rest: list[Formula] = field(default_factory=list)
    """The state from which a run also gives the departure, if any."""
    falls: list[Formula] = field(default_factory=list)
    """For each axis, the level's slope in its margins."""
    river: River | None = None

    @property
    def readings(self) -> int:
        """The rows that a run gives: the fields, and their departure or a river's level."""
        return len(self.state) + len(self.rest) + (self.river is not None)

    @property
    def has_margins(self) -> bool:
        return any(side.margin for pair in self.sides for side in pair)

    def is_data(self, side: Side) -> bool:
        """Whether a `side` prescribes the whole state, whatever the state inside."""
        return side.state is not None and all(f.inputs.isdisjoint(self.state) for f in side.state)

    def within(self, axis: int) -> Formula:
        """0 in the margins of that axis, and 1 between them."""
        position, inside = variable(self.axes[axis]), ONE
        for side, end, sign in zip(self.sides[axis], self.extent[axis], (1, -1)):
            inside *= apply("less", sign * float(end), sign * position) if side.margin else ONE
        return inside
