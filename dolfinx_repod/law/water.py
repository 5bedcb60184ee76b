"""Recognise shallow water over a bed in a law, however it is written, for the marcher's sake.

Such a law has a depth h, a discharge qₐ for each axis a, and perhaps more fields that the water
carries along. With g for gravity and b for the bed, its terms are

    Fₐ = qₐ u / h + g h²/2 eₐ,    S = −g h Σₐ ∂b/∂xₐ eₐ + R,

where eₐ picks qₐ, and R is any other source. Both are tried at random states. The test is ours.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..symbolic.formula import ZERO, Formula, derivative, names, substitute, variables
from ..symbolic.tape import evaluate
from ..types import Array
from .statement import Statement, Water

_TRIALS = 64


def recognise_water(
    law: Statement, beds: Iterable[Formula], lower_source: Callable[[Formula], list[Formula]]
) -> Statement:
    """The law with its `water`, if it is shallow water over a multiple of one of the `beds`.

    `lower_source(b)` is the source with the inputs slope0, … in place of the derivatives of b.
    """
    domain, u = law.problem.domain, variables("u", len(law.state))
    space, parameters = domain.dimension, set(names("mu", len(law.problem.box)))
    values = _draw_states(law)

    def agree(ours: list[Formula], theirs: list[Formula]) -> bool:
        a, b = evaluate(ours, values), evaluate(theirs, values)
        return bool(np.allclose(a, b, rtol=1e-9, atol=0.0))

    layout = _find_discharges(law, agree)
    if layout is None:
        return law
    (depth, *discharges), h = layout, u[layout[0]]
    still = {name: float(k == depth) for k, name in enumerate(law.state)}
    gravity = 2 * substitute([law.flux[0][discharges[0]]], still)[0]
    fluxes = [
        u[q] * field / h + (gravity * h * h / 2 if k == q else ZERO)
        for q in discharges
        for k, field in enumerate(u)
    ]
    if not gravity.inputs <= parameters or not agree(fluxes, law.fluxes[: len(fluxes)]):
        return law
    slopes = names("slope", space)
    for bed in beds:
        try:
            source = lower_source(bed)
        except InputError:  # the source also holds the bed's curvature
            continue
        pulls = [entry for name in slopes for entry in derivative(source, name)]
        factor = -substitute([pulls[discharges[0]]], still)[0] / gravity
        wanted = [-gravity * factor * h * float(k == q) for q in discharges for k in range(len(u))]
        fixed = factor.inputs <= parameters and bed.inputs <= {*parameters, *domain.inputs[:space]}
        # Along an axis that the bed ignores, the law need not mention its slope.
        rows = [i for i in range(len(pulls)) if domain.inputs[i // len(u)] in bed.inputs]
        linear = all(pull.inputs.isdisjoint(slopes) for pull in pulls)
        if fixed and linear and factor is not ZERO:
            if agree([pulls[i] for i in rows], [wanted[i] for i in rows]):
                rest = substitute(source, dict.fromkeys(slopes, 0.0))
                water = Water(depth, tuple(discharges), gravity, factor * bed, rest, bed)
                return replace(law, water=water)
    return law


def _draw_states(law: Statement) -> dict[str, Array]:
    """Inputs at which every field is positive, and about as large as the data's largest."""
    samples, rng = law.data_samples()["initial"], np.random.default_rng(0)
    size = np.nan_to_num([np.abs(samples[name]).max() for name in law.state], posinf=0).max() or 1.0
    values = {name: column[:_TRIALS] for name, column in samples.items()}
    return values | {name: size * rng.uniform(0.5, 1.5, _TRIALS) for name in law.state}


def _find_discharges(
    law: Statement, agree: Callable[[list[Formula], list[Formula]], bool]
) -> list[int] | None:
    """The number of a field whose flux along each axis is another field, and then of those."""
    u, fluxes = variables("u", len(law.state)), law.flux[: law.problem.domain.dimension]
    for k in range(len(u)):
        found = [j for flux in fluxes for j in range(len(u)) if agree([flux[k]], [u[j]])]
        if len({k, *found}) == len(fluxes) + 1:
            return [k, *found]
    return None
