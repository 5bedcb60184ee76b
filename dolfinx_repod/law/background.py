"""A state at rest ū(x, μ), and the law of the departure v = u − ū from it.

No scheme balances a flux against a source exactly, and the remainder drives false waves. So both
full models solve, after Berberich, Chandrashekar and Klingenberg (2021),

    ∂v/∂t + ∇·[F(ū + v) − F(ū)] = S(ū + v) − S(ū) + r,    r = S(ū) − ∇·F(ū),

with the terms of ū taken at the first time. This is the stated law whatever ū is, if F(ū) has no
step. But r is a formula, and where it is zero, v = 0 is a solution on any mesh and under any map.
A solution holds v alone, since the background does not move with the fronts.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..rounding import NOISE, ROUNDING
from ..symbolic.formula import (
    ZERO,
    Formula,
    apply,
    as_formula,
    derivative,
    jacobian,
    substitute,
    total,
    variable,
)
from ..symbolic.matrices import multiply
from ..symbolic.tape import evaluate
from ..types import Array
from .features import find_steps
from .fluxes import keep_prescribed
from .sections import encode_level
from .statement import Statement, Water

_AT_REST = 0.1
"""A state counts as at rest if the source cancels all but this share of the flux's divergence."""
_STILL = 0.05
"""Water with a shore is a lake if it differs from one by under this share of its volume."""


def choose_background(law: Statement, stated: list[Formula] | None) -> Statement:
    """The law with the `stated` background, or else with the one that its start suggests."""
    if stated is not None and (motion := _explain_motion(law, stated)):
        raise InputError(f"the background is not at rest: {motion}")
    if (river := encode_level(law)) is not law:  # a level is the better way to hold its lake
        return river
    rest = stated or (_choose_for_water(law, law.water) if law.water else _adopt_start(law))
    return replace(law, problem=replace(law.problem, background=rest)) if rest else law


def _choose_for_water(law: Statement, water: Water) -> list[Formula] | None:
    """A start that is exactly at rest, or else a lake. A wave on either would move with the map."""
    start, values = _adopt_start(law), law.data_samples()["initial"]
    if start is not None:
        left = _measure(evaluate(find_imbalance(law, start), values))
        if (left <= NOISE * _measure_divergence(law, start))[list(water.discharges)].all():
            return start
    return _find_lake(law, water)


def _adopt_start(law: Statement) -> list[Formula] | None:
    """The start, if it is at rest, and if there is anything to balance.

    A flow with a sonic point is left as it is. It may hold a shock, which a map has to move.
    """
    start, values = law.guess(), law.data_samples()["initial"]
    if law.settles or law.is_uniform(start):
        return None
    has_data = not law.is_uniform([*law.fluxes, *sum(law.diffusion, [])])
    if not (has_data or _diverges(law, start)) or _explain_motion(law, start):
        return None
    speeds = np.linalg.eigvals(law.flux_jacobians(values)[: len(law.space)]).real
    least = 1e-3 * np.abs(speeds).max()
    ordered = np.sort(speeds, axis=-1)
    sonic = (ordered.min(axis=1) < -least) & (ordered.max(axis=1) > least)
    return None if sonic[:, [0, -1]].any() else start


def _diverges(law: Statement, state: list[Formula]) -> bool:
    """Whether F, or F − G, has a divergence. A contact under a level pressure has none."""
    return any(_measure_divergence(part, state).any() for part in (replace(law, diffusion=()), law))


def _measure_divergence(law: Statement, state: list[Formula]) -> Array:
    """The mean size (D,) of ∇·(F − G), and zero where that is rounding."""
    fluxes, values = evaluate_at_rest(law, state)[0], law.data_samples()["initial"]
    sizes = np.array([_measure(evaluate(flux, values)) for flux in fluxes])
    divergence = _measure(evaluate(_take_divergence(law, fluxes), values))
    return divergence * (divergence > ROUNDING / law.problem.domain.lengths[: len(sizes)] @ sizes)


def _find_lake(law: Statement, water: Water) -> list[Formula] | None:
    """Still water at the start's usual level, if the start is nearer to that than to a sheet."""
    samples, depth = law.data_samples()["initial"], law.guess()[water.depth]
    axes, level = law.space, depth + water.bed
    # Rows are parameters, and columns places.
    values = {name: v[None] if name in axes else v[:16, None] for name, v in samples.items()}
    depths, levels, *flows = evaluate([depth, level, *law.guess()], values)
    wet = (depths > 0).all(axis=0)
    if not wet.any() or (law.settles and any(flows[k].any() for k in water.discharges)):
        return None
    off = np.abs(levels[:, wet] - np.median(levels[:, wet], axis=1, keepdims=True)).sum(axis=0)
    place = {name: float(samples[name][wet][off.argmin()]) for name in axes}
    height = substitute([level], place)[0] - water.bed
    lake = apply("where", apply("less", 0.0, depth), apply("max", height, 0.0), 0.0)
    fits = np.abs(evaluate([lake - depth], values)).sum() <= _STILL * depths.sum()
    if (depths > 0).all() and (evaluate([height], values) > 0).all():
        tilts = np.abs(evaluate(jacobian([level, depth], axes), samples)).reshape(2, -1)
        fits |= np.nansum(tilts[0]) <= np.nansum(tilts[1]) / 2
        lake = apply("max", height, 0.0)
    else:
        fits = fits and _is_held(law, lake, water.bed)
    rest = [lake if k == water.depth else ZERO for k in range(len(law.state))]
    return rest if fits and not _breaks_at_join(law, rest) and not _find_leak(law, rest) else None


def _is_held(law: Statement, depth: Formula, bed: Formula) -> bool:
    """Whether the water ends in a step only against a wall, and not at a dam that is gone."""
    for boxes in [*find_steps(law, depth), *find_steps(law, depth + bed)]:
        depths, beds = evaluate([depth, bed], boxes.corners)
        above = np.where(depths > 0, depths + beds - beds.max(axis=0), 0.0).clip(0)
        if (np.ptp(above, axis=0) > NOISE * depths.max()).any():
            return False
    return True


def _breaks_at_join(law: Statement, state: list[Formula]) -> bool:
    """Whether the state differs at the two ends of a periodic axis."""
    domain, values = law.problem.domain, law.data_samples()["initial"]
    for axis in domain.periodic:
        ends = ({**values, domain.inputs[axis]: end} for end in domain.bounds[axis])
        low, high = (evaluate(state, end) for end in ends)
        if (np.abs(high - low) > ROUNDING * _measure(evaluate(state, values))[:, None]).any():
            return True
    return False


def _find_leak(law: Statement, state: list[Formula]) -> str:
    """A side that leaves a field free, and so has no diffusive flux, where the state has one."""
    inputs, samples = _name_inputs(law, state), law.data_samples()["initial"]
    for name, side in law.sides.items() if law.diffusion else ():
        flux = multiply(list(zip(*law.diffusion)), law.problem.domain.normal(name))
        kept = keep_prescribed(flux, side or [*map(variable, law.state)], law.state)
        lost = substitute(substitute([f - g for f, g in zip(flux, kept)], inputs), law.place(name))
        sizes = _measure(evaluate(substitute(flux, inputs), samples))
        if (_measure(evaluate(lost, samples)) > ROUNDING * sizes).any():
            return name
    return ""


def _measure(values: Array) -> Array:
    """The mean absolute value of each row."""
    return np.nan_to_num(np.abs(values), posinf=0.0).mean(axis=1)


def _explain_motion(law: Statement, state: list[Formula]) -> str:
    """Why the `state` is not at rest, if it is not."""
    values = law.data_samples()["initial"]
    fluxes, source = evaluate_at_rest(law, state)
    if not np.isfinite(evaluate([*state, *source, *sum(fluxes, [])], values)).all():
        return "the law is not finite there"
    left = _measure(evaluate(find_imbalance(law, state), values))
    for name, unbalanced, size in zip(law.problem.fields, left, _measure_divergence(law, state)):
        if 0 < _AT_REST * size < unbalanced:
            return f"flux and source of {name} differ by {unbalanced / size:.0%}"
    if _breaks_at_join(law, state):
        return "it differs at the two ends of a periodic axis"
    if side := _find_leak(law, state):
        return f"it diffuses through the {side} side, which lets nothing through"
    if law.water is not None and law.water.stepped:
        held = _is_held(law, state[law.water.depth], law.water.bed)
        return "" if held else "its level has a step"
    for flux in fluxes:
        for name, formula in zip(law.problem.fields, flux):
            for boxes in find_steps(law, formula):
                place = ", ".join(f"{z}={boxes.centres[z][0]:.4g}" for z in boxes.axes)
                return f"the flux of {name} has a step at {place}"
    return ""


def _first_time(law: Statement) -> dict[str, Formula]:
    domain = law.problem.domain
    return {domain.inputs[-1]: as_formula(float(domain.bounds[-1, 0]))}


def _name_inputs(law: Statement, state: list[Formula]) -> dict[str, Formula]:
    """The fields and their gradient, for a `state` that is a function of position."""
    inputs = dict(zip(law.state, state))
    for slopes, axis in zip(law.gradient if law.diffusion else (), law.problem.domain.inputs):
        inputs.update(zip(slopes, derivative(state, axis)))
    return inputs


def evaluate_at_rest(
    law: Statement, state: list[Formula]
) -> tuple[list[list[Formula]], list[Formula]]:
    """F − G along each axis in space, and S, for a `state` at the first time."""
    inputs = _name_inputs(law, state) | _first_time(law)
    fluxes = [substitute(f, inputs) for f in law.flux[: len(law.space)]]
    for flux, viscous in zip(fluxes, law.diffusion):
        flux[:] = [f - g for f, g in zip(flux, substitute(viscous, inputs))]
    return fluxes, substitute(law.source, inputs)


def _take_divergence(law: Statement, fluxes: list[list[Formula]]) -> list[Formula]:
    slopes = (derivative(flux, axis) for flux, axis in zip(fluxes, law.problem.domain.inputs))
    return [total(terms) for terms in zip(*slopes)]


def find_imbalance(law: Statement, state: list[Formula]) -> list[Formula]:
    """The imbalance r = S − ∇·(F − G) of a `state` at the first time, a formula for each field.

    It is zero where it has no value, as at a cone's tip, and for the fields that dry ground lacks.
    """
    fluxes, source = evaluate_at_rest(law, state)
    left = [s - d for s, d in zip(source, _take_divergence(law, fluxes))]
    left = [apply("where", apply("less", apply("abs", r), 1e300), r, 0.0) for r in left]
    inputs = dict(zip(law.state, state))
    return [
        r
        if law.dried is None or field in law.vanishing
        else substitute(law.dried, inputs | {u: r})[k]
        for k, (u, field, r) in enumerate(zip(law.state, law.problem.fields, left))
    ]


def subtract_background(
    law: Statement, hold: Callable[[Formula], Formula] = lambda datum: datum
) -> Statement:
    """The law of the departure. `hold` may give each datum of the background a stand-in."""
    background = law.problem.background
    if background is None:
        return law
    rest = {name: hold(datum) for name, datum in _name_inputs(law, background).items()}
    whole = {name: datum + variable(name) for name, datum in rest.items()}
    rest |= {name: hold(datum) for name, datum in _first_time(law).items()}

    def subtract(terms: list[Formula]) -> list[Formula]:
        return [a - b for a, b in zip(substitute(terms, whole), substitute(terms, rest))]

    def depart(state: list[Formula] | None) -> list[Formula] | None:
        return state and [g - rest[u] for g, u in zip(substitute(state, whole), law.state)]

    space = law.problem.domain.dimension
    return replace(
        law,
        flux=(*map(subtract, law.flux[:space]), *law.flux[space:]),
        diffusion=tuple(map(subtract, law.diffusion)),
        source=[s + r for s, r in zip(subtract(law.source), find_imbalance(law, background))],
        sides={name: depart(side) for name, side in law.sides.items()},
        initial=[g - datum for g, datum in zip(law.guess(), background)],
        dried=depart(law.dried),
    )
