"""The two ends of a compiled reading: physical points come in, and quantities q(u, x, μ) go out.

In between, a block of points is rows of `width` numbers, one for each axis or field. The last point
is repeated to fill whole vectors. Whatever is irregular is only reported; NumPy's reader then takes
over, so it alone decides what is an error, and words it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..domain.domain import SLACK
from ..domain.problem import Problem
from ..jit.emitter import LANES
from ..jit.functions import inline, part
from ..jit.lanes import EVERY_LANE, choose, clip, floor, load, load_some, magnitude, spread, store
from ..jit.routines import Routine, Routines, compile_routines, run_routine
from ..jit.rows import round_up
from ..jit.structs import Reals, Struct, Wholes
from ..results.reader import Reader
from ..symbolic.formula import Formula, apply, names, substitute, variable

BLOCK = 256
"""Points that are read at a time, whose rows stay in the nearest cache."""
OUTSIDE, IRREGULAR = 1, 1 << 32
"""What a kernel returns is a sum of these: for a point outside, and for one that it cannot read."""
SUMS = 0
"""The routine that gives the sums of modes. Those of a kind of space follow it."""


class Frame(Struct):
    """A domain's axes: their `low` ends, their `lengths`, and which are `periodic`.

    A line has one `given` axis of two. The `code` reads the fields and the scaled point. A routine
    that only `copies` fields has the number of the first there, and any other has -1. One that
    reads the point is `placed`. Routine `first` gives the fields; one for each quantity follows.
    """

    given: int
    low: Reals
    lengths: Reals
    periodic: Wholes
    shaped: int
    parameters: int
    fields: int
    code: Routines
    copies: Wholes
    placed: Wholes
    first: int

    @classmethod
    def of(cls, problem: Problem, extra: Sequence[Routine] = ()) -> Frame:
        """With the `extra` routines that a kind of space needs."""
        domain, state = problem.domain, names("u", len(problem.fields))
        routines = [Routine([variable(name) for name in state], state), *extra]
        first = len(routines)
        for chosen in (problem.fields, *((name,) for name in problem.quantities)):
            routines.append(build_routine(problem, chosen, [*map(problem.formula_of, chosen)]))
        return cls(
            given=len(domain.axes),
            low=domain.bounds[:, 0],
            lengths=domain.lengths,
            periodic=np.isin(np.arange(3), domain.periodic),
            shaped=not domain.fills_bounds,
            parameters=len(problem.box),
            fields=len(problem.fields),
            code=compile_routines(routines),
            copies=[_find_copied(routine) for routine in routines],
            placed=[any(z.inputs & set(r.second) for z in r.outputs) for r in routines],
            first=first,
        )


def number_routines(problem: Problem, frame: Frame) -> dict[tuple[str, ...], int]:
    """The routine for all the fields, and for each quantity alone."""
    singles = enumerate(problem.quantities, frame.first + 1)
    return {(name,): number for number, name in singles} | {problem.fields: frame.first}


def _find_copied(routine: Routine) -> int:
    inputs, outputs = [variable(name) for name in routine.first], list(routine.outputs)
    return next((k for k in range(len(inputs)) if inputs[k : k + len(outputs)] == outputs), -1)


def build_routine(
    problem: Problem, quantities: Sequence[str], outputs: Sequence[Formula]
) -> Routine:
    """The `outputs` at scaled points, or NaN where the `quantities` would overrun a table."""
    domain, overrun = problem.domain, Reader.of(problem, *quantities).reads.overrun
    spans = zip(domain.inputs, domain.bounds[:, 0].tolist(), domain.lengths.tolist())
    physical = {name: low + size * variable(name) for name, low, size in spans}
    guarded = [apply("where", overrun, np.nan, output) for output in outputs]
    return Routine(substitute(guarded, physical), names("u", len(problem.fields)), domain.inputs)


@inline
def mark_present(absent: Reals) -> None:
    for k in range(0, BLOCK, LANES):
        store(absent, k, spread(0.0))


@part
def scale_points(
    frame: Frame, axis: int, raw: bool, source: Reals, count: int, rows: Reals, absent: Reals
) -> None:
    """Fill row `axis` from the physical `source` (count,), or from a unit one if that is `raw`.

    A point outside a box is brought in, and its entry of `absent` becomes NaN and not zero.
    """
    width = round_up(count)
    row, low, length = rows + axis * width, frame.low[axis], frame.lengths[axis]
    for k in range(0, width, LANES):
        unit = load_some(source, k, (1 << min(count - k, LANES)) - 1, spread(source[count - 1]))
        if axis >= frame.given:
            unit = spread(0.5)
        elif not raw:
            unit = (unit - low) / length
        if frame.periodic[axis]:
            unit -= floor(unit)
        inside = magnitude(unit - 0.5) < 0.5 + SLACK
        before = load(absent, k) if axis else spread(0.0)
        store(absent, k, choose(inside, before, spread(np.nan)))
        store(row, k, unit if frame.shaped and not raw else clip(unit, 0.0, 1.0))


@part
def write_quantities(
    frame: Frame,
    number: int,
    outputs: int,
    state: Reals,
    scaled: Reals,
    absent: Reals,
    mu: Reals,
    count: int,
    out: Reals,
) -> int:
    """Fill `out` (count, outputs) by a routine. `state` has room for its rows after the fields'."""
    width, irregular = round_up(count), 0
    values = state + frame.fields * width
    run_routine(frame.code, number, state, scaled, values, mu, width)
    for output in range(outputs):
        row = values + output * width
        for k in range(0, width, LANES):
            value, gap = load(row, k), load(absent, k)
            if (gap < 1.0) & ~(magnitude(value) < np.inf):
                irregular = IRREGULAR
            store(row, k, value + gap)
        for k in range(count):
            out[k * outputs + output] = row[k]
    return irregular


@part
def count_absent(absent: Reals, count: int) -> int:
    """`OUTSIDE` if any point is absent, and else zero."""
    present = EVERY_LANE
    for k in range(0, count, LANES):
        present &= load(absent, k) < 1.0
    return 0 if present == EVERY_LANE else OUTSIDE
