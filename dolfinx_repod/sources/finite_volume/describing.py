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

from ...domain.domain import SIDES, Domain
from ...domain.shape import COORDINATES
from ...law.background import find_imbalance, subtract_background
from ...law.positivity import DRY, admissibility_formulas
from ...law.scales import Scales
from ...law.sides import find_fixed_fluxes
from ...law.statement import Statement, Water, build_position
from ...rounding import round_to_one_digit
from ...symbolic.formula import (
    ZERO,
    Formula,
    Operand,
    apply,
    as_formula,
    clip,
    derivative,
    substitute,
    total,
    variable,
    variables,
)
from ...symbolic.tape import evaluate
from .limiters import minmod
from .rivers import recognise_river
from .system import PER_VOLUME, Background, Side, System, normal_name
from .waves import is_convex, is_paired


def _describe_inside(law: Statement, scales: Scales) -> tuple[System, Statement]:
    """The system with no sides yet, and the law that it solves, which may be of a departure."""
    domain, space, named = law.problem.domain, law.problem.domain.dimension, dict[str, Formula]()

    def hold(datum: Formula) -> Formula:
        named[name := f"rest{len(named)}"] = datum
        return variable(name)

    water, river, stated = _choose_water(law), recognise_river(law, scales), law
    if water is None and river is None:
        law = subtract_background(law, hold)
    crossing = float(domain.lengths[1] / scales.speeds.max())
    system = System(
        state=law.state,
        axes=list(law.space),
        time="t" if law.steady else domain.inputs[space],
        parameters=law.parameters,
        extent=domain.bounds[:space],
        period=(0.0, crossing) if law.steady else tuple(domain.bounds[space]),
        fluxes=list(law.flux[:space]),
        source=water.source if water else law.source,
        sides=[],
        initial=law.guess(),
        positive=admissibility_formulas(stated, scales.fields),
        dried=law.dried or variables("u", len(law.state)),
        convex=bool(water or river) or is_convex(stated, scales),
        paired=len(law.state) > 2 and is_paired(stated, scales),
        diffusion=list(law.diffusion),
        gradient=law.gradient,
        steady=law.steady,
        named=named,
        river=river,
    )
    if water is not None:
        film = round_to_one_digit(DRY * scales.fields[water.depth])
        system = replace(system, water=water, film=film)
    return system, law


def describe_on_mesh(stated: Statement, scales: Scales) -> tuple[System, list[Side]]:
    """The marcher's form of a law on a mesh, and its sides in their order. It has no margins."""
    system, law = _describe_inside(stated, scales)
    sides = [_describe_side(law, stated, name, False) for name in law.sides]
    return _add_background(system, stated) if system.named else system, sides


def describe_system(stated: Statement, scales: Scales) -> System:
    """The marcher's form of a law whose start is known."""
    (system, law), domain = _describe_inside(stated, scales), stated.problem.domain
    sides: dict[tuple[int, int], Side] = {
        SIDES[z]: _describe_side(law, stated, z, domain.dimension > 1) for z in domain.sides
    }
    joined = Side(joined=True)
    ends = ([sides.get((a, end), joined) for end in (0, 1)] for a in range(domain.dimension))
    system = replace(system, sides=[(low, high) for low, high in ends])
    if system.water is not None:
        rest, falls = law.problem.background or [], _find_falls(system, system.water)
        return _clamp(replace(system, rest=rest, falls=falls))
    if system.named:
        system = _add_background(system, stated)
    if domain.shape is not None or any(domain.seams):
        return _pull_back(system, domain)
    return _extend_to_margins(system) if system.has_margins else system


def _choose_water(law: Statement) -> Water | None:
    """Only the general balance keeps a stream steady to rounding, but it knows no bank or step."""
    water, rest = law.water, law.problem.background
    if water is None or rest is None or water.stepped or law.vanishing:
        return water
    flows = evaluate([rest[k] for k in water.discharges], law.data_samples()["initial"])
    return None if flows.any() else water


def _add_background(system: System, law: Statement) -> System:
    """The first of the system's `named` data are the background's fields, and the last is time."""
    rest, time = variables("rest", len(law.state)), variable(list(system.named)[-1])
    at_rest = {**dict(zip(law.state, rest)), system.time: time}
    left = find_imbalance(replace(law, diffusion=()), law.problem.background or [])
    background = Background(
        state=rest,
        fluxes=[substitute(flux, at_rest) for flux in law.flux[: len(system.axes)]],
        pull=[s - r for s, r in zip(substitute(law.source, at_rest), left)],
        vanishing=tuple(map(law.problem.fields.index, law.vanishing)),
    )
    whole = {u: datum + variable(u) for u, datum in zip(law.state, rest)}
    return replace(system, background=background, positive=substitute(system.positive, whole))


def _find_falls(system: System, water: Water) -> list[Formula]:
    """The start's level falls with the bed in a river or on dry ground, and not in a lake."""
    heights = [system.initial[water.depth] + water.bed, water.bed]
    return [minmod(*derivative(heights, axis)) for axis in system.axes]


def _describe_side(law: Statement, stated: Statement, name: str, has_margin: bool) -> Side:
    if law.sides[name] is not None or law.steady:
        return Side(law.sides[name], fixed=find_fixed_fluxes(stated, name))
    return Side(margin=True) if has_margin else Side(law.guess(), open=True)


def _substitute(system: System, values: Mapping[str, Operand]) -> System:
    """The system with these inputs replaced in all its formulas."""

    def convert(side: Side) -> Side:
        return replace(side, state=side.state and substitute(side.state, values))

    water, rest = system.water, system.background
    return replace(
        system,
        named=dict(zip(system.named, substitute(list(system.named.values()), values))),
        water=water and replace(water, bed=substitute([water.bed], values)[0]),
        background=rest
        and replace(
            rest,
            fluxes=[substitute(flux, values) for flux in rest.fluxes],
            pull=substitute(rest.pull, values),
        ),
        rest=substitute(system.rest, values),
        falls=substitute(system.falls, values),
        fluxes=[substitute(flux, values) for flux in system.fluxes],
        source=substitute(system.source, values),
        sides=[(convert(low), convert(high)) for low, high in system.sides],
        initial=substitute(system.initial, values),
        positive=substitute(system.positive, values),
        diffusion=[substitute(flux, values) for flux in system.diffusion],
    )


def _pull_back(system: System, domain: Domain) -> System:
    """The system on the unit square. The normals N of a cell's faces give ∇u = Σₐ Nₐ δₐu / area."""
    shape = build_position(domain)
    normals = [[variable(normal_name(axis, d)) for d in (0, 1)] for axis in (0, 1)]
    values = dict(zip(system.axes, shape))
    for d, slopes in enumerate(system.gradient):
        for name, *differences in zip(slopes, *system.gradient):
            terms = (n[d] * variable(delta) for n, delta in zip(normals, differences))
            values[name] = variable(PER_VOLUME) * total(terms)
    system = _substitute(system, values)

    def through_faces(pair: list[list[Formula]]) -> list[list[Formula]]:
        return [[nx * f + ny * g for f, g in zip(*pair)] for nx, ny in normals] if pair else []

    return replace(
        system,
        axes=list(COORDINATES),
        extent=np.array([[0.0, 1.0]] * 2),
        fluxes=through_faces(system.fluxes),
        diffusion=through_faces(system.diffusion),
        shape=shape,
        seams=domain.seams,
    )


def _find_nearest(system: System) -> dict[str, Formula]:
    """The inputs of the nearest place that is in no margin."""
    return {
        name: clip(variable(name), low, high)
        for name, (low, high) in zip(system.axes, system.extent.tolist())
    }


def _clamp(system: System) -> System:
    """Water in a margin has the data of its side, and a fall across that side alone."""
    if system.has_margins:
        system = _substitute(system, _find_nearest(system))
    falls = [apply("where", system.within(a), 0.0, fall) for a, fall in enumerate(system.falls)]
    return replace(system, falls=falls)


def _extend_to_margins(system: System) -> System:
    """A margin has the data of its side, less the source that the missing flux balances at first.

    So air stays at rest under gravity, while a heating warms the outside as it does the inside.
    """
    first = dict(zip(system.state, system.initial))
    first[system.time] = as_formula(float(system.period[0]))
    first |= system.named
    slopes = [derivative(substitute(f, first), x) for f, x in zip(system.fluxes, system.axes)]
    nearest, begun = _find_nearest(system), substitute(system.source, first)
    system, sources = _substitute(system, nearest), []
    for source, *terms in zip(system.source, begun, *slopes):
        at_first, *along = substitute(terms, nearest)
        flags = [system.within(axis) for axis in range(len(along))]
        missing = total(apply("where", inside, 0.0, f) for inside, f in zip(flags, along))
        left = at_first - total(apply("where", inside, f, 0.0) for inside, f in zip(flags, along))
        held = apply("where", apply("less", 0.0, missing * left), minmod(missing, left), 0.0)
        sources.append(source if source is ZERO else source - held)
    return replace(system, source=sources)
