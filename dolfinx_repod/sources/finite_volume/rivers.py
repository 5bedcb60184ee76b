"""A river's runs: how its law is recognised, how a run starts, and how it is read.

A cell is filled to a mean level, since the mean area of a lake would not give that. A `Steady`
start is solved for each run. No polynomial in the parameters could follow it over the banks.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from ...errors import NumericalError
from ...law.positivity import DRY
from ...law.scales import Scales
from ...law.sections import find_reach
from ...law.statement import Statement
from ...rounding import NOISE, ROUNDING, TINY, round_to_one_digit
from ...symbolic.formula import apply, lookup, name_values, replace_nodes, variable, variables
from ...symbolic.tape import evaluate
from ...types import Array
from .data import SUBSAMPLES, Data, Means
from .grid import Grid
from .profiles.solver import FlowSolver
from .program import CELL
from .system import River, System

AREA, FLOW = range(2)
WIDEST = 1e3
"""No section holds more than this times the area of the cells around it, so dry cells stay dry."""
_CALM = 0.85
"""From this Froude number to one, a level is corrected ever less for its velocity head."""


def recognise_river(law: Statement, scales: Scales) -> River | None:
    """The law's river, if it has the flux of `Channel`, and its source with any other terms."""
    reach, domain = find_reach(law.source), law.problem.domain
    if reach is None or len(law.state) != 2 or law.steady or domain.dimension != 1:
        return None
    if law.diffusion or domain.periodic:
        return None
    values, (area, flow) = dict(law.data_samples()["initial"]), variables("u", 2)
    shares = np.random.default_rng(0).uniform(0.5, 1.5, (2, len(values["x"])))
    values.update(zip(law.state, scales.fields[:, None] * shares))
    rest = replace_nodes(law.source, lambda node, _: 0.0 if node.data is reach.thrust else None)
    depth = reach.read(reach.area.inverted, area)
    moment, thrust = (reach.read(table, depth) for table in (reach.moment, reach.thrust))
    ratios = evaluate([(law.flux[0][FLOW] - flow * flow / area) / moment], values)
    gravity = float(f"{np.median(ratios):.12g}")
    ours = [flow, flow * flow / area + gravity * moment, rest[AREA], rest[FLOW] + gravity * thrust]
    a, b = (evaluate(terms, values) for terms in (ours, [*law.flux[0], *law.source]))
    if (np.abs(a - b).max(axis=1) > ROUNDING * np.abs(b).max(axis=1)).any():
        return None
    return River(reach, gravity, rest, round_to_one_digit(DRY * scales.fields[AREA]))


def read_river(river: River, x: Array, rows: Array) -> Array:
    """The fields (n, 2) at `x` (n,), from a run's area, discharge and level there: (n, 3).

    A level has a cusp in a narrows, and the energy head has none. So a subcritical level falls by
    the velocity head that the section has more than the cells around it.
    """
    (cells, flow, level), reach = rows.T, river.reach
    depth, place = level - reach.bed(x), reach.place(x)
    area, width = reach.area(depth, place), reach.area.derivative(depth, place)
    heads = flow**2 / (2 * river.gravity) / np.maximum([cells, area], river.film) ** 2
    froude = np.sqrt(2 * heads.max(axis=0) * width / np.maximum(area, river.film))
    area += width * (heads[0] - heads[1]) * np.interp(froude, [_CALM, 1], [1, 0])
    area = area.clip(0, WIDEST * cells.clip(0))
    return np.column_stack([area, flow * np.minimum(1, 2 * area / np.maximum(cells, TINY))])


class Filling:
    """The start on a `grid`: each cell is filled to the mean level of its wet part."""

    def __init__(self, system: System, grid: Grid) -> None:
        assert system.river is not None
        self._reach = reach = system.river.reach
        (area, flow), x = system.initial, variable("x")
        bed, wet = lookup(reach.bed, x), apply("less", 0.0, area)
        level = wet * (bed + reach.read(reach.area.inverted, area))
        self._stated = Means(Data([wet, level, flow], system.parameters), grid, CELL)
        self._bed, self._place = Means(Data([bed, lookup(reach.place, x)], []), grid, CELL)({})
        self._points = grid.inputs([SUBSAMPLES[1]])["x"].reshape(-1, SUBSAMPLES[1])

    def __call__(self, parameters: Mapping[str, Array]) -> Array:
        """The law's own start (2, cells)."""
        wet, level, flow = self._stated(parameters)
        depth = np.where(wet > 0, level / np.maximum(wet, TINY) - self._bed, 0.0)
        return np.array([self._reach.area(depth, self._place), flow])

    def pour(self, x: Array, level: Array, flow: Array) -> Array:
        """The start with this `level` and `flow` at the rising `x`."""
        level, flow = (np.interp(self._points, x, row).mean(axis=1) for row in (level, flow))
        return np.array([self._reach.area(level - self._bed, self._place), flow])


class SteadyRiver:
    """The steady starts of a `law`, which the marcher takes as that `system`."""

    def __init__(
        self, law: Statement, system: System, scales: Scales, tick: Callable[[], None]
    ) -> None:
        assert system.river is not None
        self._centre, self._system, self._river = law.problem.box.centre, system, system.river
        self._flows, self._sizes = FlowSolver(law, scales, tick), scales.fields

    def __call__(self, mu: Array, cells: int) -> Array:
        """The start (2, cells) of a run. Its error falls with the run's own."""
        reach = self._river.reach
        try:
            steady = self._flows.follow(self._centre, mu, 2 * cells)
        except NumericalError:  # it may be the centre that has no steady flow
            steady = self._flows.solve(mu, 2 * cells)
        x = np.interp(steady.points, [0, 1], self._system.extent[0])
        area, flow = (steady.values * self._sizes).T
        level = reach.bed(x) + reach.area.inverted(area, reach.place(x))
        lake = self._find_lake(mu, x, level)
        filling = Filling(self._system, Grid(self._system, [cells]))
        return filling.pour(x, *((level, flow) if lake is None else (0 * x + lake, 0 * x)))

    def _find_lake(self, mu: Array, x: Array, level: Array) -> float | None:
        """The level of still water that the law leaves still, near this one, if there is any."""
        reach = self._river.reach
        values = {**name_values("mu", mu), self._system.time: self._system.period[0], "u1": 0.0}
        place, bed = reach.place(x), reach.bed(x)

        def ask_sides(height: float) -> Array:
            """The level and the discharge on each side: (2, 2)."""
            answers = []
            for end, side in zip((0, -1), self._system.sides[0]):
                inner = {**values, "x": x[end], "u0": reach.area(height - bed[end], place[end])}
                stated = variables("u", 2) if side.open else side.state or []
                area, flow = evaluate(stated, inner)
                answers.append([bed[end] + reach.area.inverted(area, place[end]), flow])
            return np.array(answers).T

        for height in ask_sides(float(np.median(level)))[0]:
            levels, flows = ask_sides(height)
            inside = {**values, "x": x, "u0": reach.area(height - bed, place)}
            is_held = np.abs(levels - height).max() <= ROUNDING * reach.height
            if is_held and np.abs(flows).max() <= NOISE * self._sizes[FLOW]:
                if not evaluate(self._river.source, inside).any():
                    return float(height)
        return None
