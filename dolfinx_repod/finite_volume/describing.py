"""From a law's statement to the `System` that the marcher takes.

What enters through an open side is the state outside. In (x, t) that is the initial state there. In
(x, y, t) a front may run along the side, and change the outside too. So the outside is a margin of
infinitely wide cells: it starts from the initial state on the side, and follows the law without its
flux across the side. Waves that leave do not change it, so the level inside returns to it.
The method is ours.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..geometry.domain import SIDES
from ..law.positivity import admissibility_formulas
from ..law.scales import Scales
from ..law.statement import Statement
from ..symbolic.formula import (
    ZERO,
    Operand,
    apply,
    derivative,
    names,
    substitute,
    total,
    variable,
    variables,
)
from ..symbolic.tape import evaluate
from .scheme import minmod
from .system import Side, System

_STATES, _PLACES = 1001, 16
"""Where a scalar flux is tried for convexity: states, and positions with their parameters."""


def describe_system(law: Statement, scales: Scales) -> System:
    """The marcher's form of a law whose start is known."""
    domain = law.problem.domain
    space, sides = (
        domain.dimension,
        [_describe_side(law, name) for name in list(SIDES)[: 2 * domain.dimension]],
    )
    crossing = float(domain.lengths[1] / scales.speeds.max())
    system = System(
        state=law.state,
        axes=list(domain.inputs[:space]),
        time="t" if law.steady else domain.inputs[space],
        parameters=names("mu", len(law.problem.box)),
        extent=domain.bounds[:space],
        period=(0.0, crossing) if law.steady else tuple(domain.bounds[space]),
        fluxes=list(law.flux[:space]),
        source=law.source,
        sides=[(sides[2 * axis], sides[2 * axis + 1]) for axis in range(space)],
        initial=law.guess(),
        positive=admissibility_formulas(law, scales.fields),
        dried=law.dried or variables("u", len(law.state)),
        convex=len(law.state) == 1 and _is_convex(law),
    )
    return _extend_to_margins(system) if any(side.margin for side in sides) else system


def _describe_side(law: Statement, name: str) -> Side:
    if name not in law.sides:
        return Side(joined=True)
    if law.sides[name] is not None or law.steady:
        return Side(law.sides[name])
    return Side(law.guess()) if law.problem.domain.dimension == 1 else Side(margin=True)


def _substitute(system: System, values: Mapping[str, Operand]) -> System:
    """The system with these inputs replaced in all its formulas."""

    def convert(side: Side) -> Side:
        return replace(side, state=side.state and substitute(side.state, values))

    return replace(
        system,
        fluxes=[substitute(flux, values) for flux in system.fluxes],
        source=substitute(system.source, values),
        sides=[(convert(low), convert(high)) for low, high in system.sides],
        initial=substitute(system.initial, values),
        positive=substitute(system.positive, values),
    )


def _extend_to_margins(system: System) -> System:
    """A margin has the data of its side, less the source that the missing flux balances at first.

    So a lake stays at rest on a sloping bed, while rain raises the outside as it does the inside.
    """
    first = {**dict(zip(system.state, system.initial)), system.time: float(system.period[0])}
    slopes = [derivative(substitute(f, first), x) for f, x in zip(system.fluxes, system.axes)]
    nearest = {
        name: apply("min", apply("max", variable(name), low), high)
        for name, (low, high) in zip(system.axes, system.extent.tolist())
    }
    system, sources = _substitute(system, nearest), []
    for source, *own in zip(system.source, substitute(system.source, first), *slopes):
        at_first, *along = substitute(own, nearest)
        missing = total(apply("where", system.within(a), 0.0, f) for a, f in enumerate(along))
        left = at_first - total(
            apply("where", system.within(a), f, 0.0) for a, f in enumerate(along)
        )
        held = apply("where", apply("less", 0.0, missing * left), minmod(missing, left), 0.0)
        sources.append(source if source is ZERO else source - held)
    return replace(system, source=sources)


def _is_convex(law: Statement) -> bool:
    """Whether a scalar law's wave speed is monotone, to well beyond the states of its data."""
    samples = list(law.data_samples().values())
    known = np.concatenate([sample["u0"] for sample in samples])
    reach = np.abs(known).max() or 1.0
    states = np.linspace(known.min() - reach, known.max() + reach, _STATES)
    values = {key: value[:_PLACES, None] for key, value in samples[0].items()}
    fluxes = law.fluxes[: law.problem.domain.dimension]
    speeds = evaluate(derivative(fluxes, "u0"), {**values, "u0": states})
    # Beyond a table's ends the speed is zero, and no solution may go there.
    steps = np.diff(np.where(speeds == 0, np.nan, speeds))
    rounding = 1e-9 * np.nanmax(np.abs(speeds), initial=0.0)
    return not ((steps > rounding).any(axis=-1) & (steps < -rounding).any(axis=-1)).any()
