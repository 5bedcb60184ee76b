"""Recognise shallow water over a bed in a law, however it is written, for the marcher's sake.

Such a law has a depth h, a discharge qₐ for each axis a, and perhaps more fields that the water
carries along. With g for gravity and b for the bed, its terms are

    Fₐ = qₐ u / h + g h²/2 eₐ,    S = −g h Σₐ ∂b/∂xₐ eₐ + R,

where eₐ picks qₐ, and R is any other source. Both are tried at random states. The test is ours.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..rounding import ROUNDING
from ..symbolic.formula import (
    ZERO,
    Formula,
    apply,
    clip,
    derivative,
    most,
    names,
    replace_nodes,
    substitute,
    variable,
    variables,
)
from ..symbolic.tape import evaluate
from .statement import Statement, Water

_RAMP = 1e-3
"""The share of the domain over which a steady start takes a step of the bed."""


def find_water(
    law: Statement, beds: Iterable[tuple[Formula, list[Formula]]], places: Sequence[str]
) -> Water | None:
    """The law as shallow water over a multiple of one of the `beds`, or else over a flat one.

    Each bed comes with the source that `Tracer.split_source` gives, and may read the `places`.
    """
    u, parameters = variables("u", len(law.state)), set(law.parameters)
    # Every field is positive, and about as large as the data's largest.
    values, size = dict(law.data_samples()["initial"]), law.measure_state("initial")
    shares = np.random.default_rng(0).uniform(0.5, 1.5, (len(u), len(values["x"])))
    values.update(zip(law.state, size * shares))

    def agree(ours: list[Formula], theirs: list[Formula]) -> bool:
        a, b = evaluate(ours, values), evaluate(theirs, values)
        return bool(np.allclose(a, b, rtol=ROUNDING, atol=0.0))

    layout = _find_discharges(law, agree)
    if layout is None:
        return None
    (depth, *discharges), h = layout, u[layout[0]]
    still = {name: float(k == depth) for k, name in enumerate(law.state)}
    gravity = 2 * substitute([law.flux[0][discharges[0]]], still)[0]
    fluxes = [
        u[q] * field / h + (gravity * h * h / 2 if k == q else ZERO)
        for q in discharges
        for k, field in enumerate(u)
    ]
    if not gravity.inputs <= parameters or not agree(fluxes, law.fluxes[: len(fluxes)]):
        return None
    slopes = names("slope", len(law.space))
    for bed, source in beds:
        pulls = [entry for name in slopes for entry in derivative(source, name)]
        factor = -substitute([pulls[discharges[0]]], still)[0] / gravity
        wanted = [-gravity * factor * h * float(k == q) for q in discharges for k in range(len(u))]
        fixed = factor.inputs <= parameters and bed.inputs <= {*parameters, *places}
        # Along an axis that the bed ignores, the law need not mention its slope.
        rows = [i for i in range(len(pulls)) if law.space[i // len(u)] in bed.inputs]
        linear = all(pull.inputs.isdisjoint(slopes) for pull in pulls)
        if fixed and linear and factor is not ZERO:
            if agree([pulls[i] for i in rows], [wanted[i] for i in rows]):
                rest = substitute(source, dict.fromkeys(slopes, 0.0))
                return Water(depth, tuple(discharges), gravity, factor * bed, rest, bed)
    return Water(depth, tuple(discharges), gravity, ZERO, law.source, ZERO)


def _find_discharges(
    law: Statement, agree: Callable[[list[Formula], list[Formula]], bool]
) -> list[int] | None:
    """The number of a field whose flux along each axis is another field, and then of those."""
    u, fluxes = variables("u", len(law.state)), law.flux[: len(law.space)]
    for k in range(len(u)):
        carried = [j for flux in fluxes for j in range(len(u)) if agree([flux[k]], [u[j]])]
        if len({k, *carried}) == len(fluxes) + 1:
            return [k, *carried]
    return None


def spread_steps(law: Statement) -> Statement:
    """The law in x alone, with each step of its bed as a ramp, for the solver of a steady start.

    A comparison a < b becomes a share that rises from 0 to 1 over the ramp.
    """
    water = law.water
    if water is None or not water.stepped:
        return law
    width = _RAMP * float(law.problem.domain.lengths[0])

    def ramp(node: Formula, parts: list[Formula]) -> Formula | None:
        if node.op not in ("less", "where") or "x" not in node.inputs:
            return None
        if node.op == "where":
            return parts[2] + parts[0] * (parts[1] - parts[2])
        gap = parts[1] - parts[0]
        return clip(0.5 + gap / most(width * apply("abs", derivative([gap], "x")[0]), 1e-150), 0, 1)

    [bed], source = replace_nodes([water.bed], ramp), list(water.source)
    weight = water.gravity * variable(law.state[water.depth])
    source[water.discharges[0]] -= weight * derivative([bed], "x")[0]
    return replace(law, source=source, water=replace(water, bed=bed, stepped=False))


def restore_steps(law: Statement, state: list[Formula]) -> list[Formula]:
    """A `state` of the law from `spread_steps`, with the same level over the law's own bed."""
    ramped = spread_steps(law).water
    if law.water is None or ramped is None:
        return state
    return [
        u + (ramped.bed - law.water.bed) * float(k == ramped.depth) for k, u in enumerate(state)
    ]
