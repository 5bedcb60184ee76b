"""Quantities that cannot be negative: dry beds in the law, and floors under a model's answer.

Where a depth or density h vanishes, the flux divides zero by zero. Such a law is evaluated at the
wet state: h is at least ε, and the fields that h carries, such as the discharge, are zero where
h ≤ ε. Which fields those are is found by trying the flux. All of this is ours.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..domain.films import parse_positive
from ..domain.problem import Problem
from ..rounding import round_to_one_digit
from ..symbolic.formula import ZERO, Formula, apply, derivative, substitute, variables
from ..symbolic.tape import evaluate
from ..types import Array
from .statement import Statement

DRY = 1e-8
"""ε, as a share of the largest value in the law's data."""

_SINGULAR = 1e4
"""A field is carried by h if the flux's Jacobian grows this many times when it is kept at h = ε."""

_UNDERSHOOT = 1e-12
"""The share of its scale by which a positive quantity may round to below zero."""


def declare_positive(law: Statement, positive: object) -> Statement:
    """The law with these `positive` names, made finite where one of them is zero."""
    if positive is None:
        return law
    law = replace(law, positive=parse_positive(positive, law.problem))
    for name in law.positive:
        if name in law.problem.fields:
            law = _guard_vacuum(law, law.problem.fields.index(name))
    return law


def _guard_vacuum(law: Statement, field: int) -> Statement:
    values = law.pool_samples()
    states = np.nan_to_num([values[name] for name in law.state], posinf=0.0, neginf=0.0)
    sizes, wettest = np.abs(states).max(axis=1), states[field].argmax()
    sizes = np.where(sizes > 0, sizes, sizes[field] or 1.0)
    place = {key: value[wettest, None] for key, value in values.items()}
    dry = float(DRY * sizes[field])

    def inputs(state: Array) -> dict[str, Array]:
        return {**place, **dict(zip(law.state, state[:, None]))}

    def is_finite(formulas: Sequence[Formula]) -> bool:
        """At an empty state, wherever the formulas are finite at the wettest one."""
        empty, full = (
            np.isfinite(evaluate(formulas, values | dict(zip(law.state, state))))
            for state in (0 * sizes, sizes)
        )
        return bool((empty | ~full).all() and empty.any())

    def steepness(depth: float, other: int) -> float:
        state = np.zeros(len(sizes))
        state[other], state[field] = sizes[other], depth
        return np.abs(law.flux_jacobians(inputs(state)) * sizes / sizes[:, None]).max()

    if is_finite([*law.fluxes, *law.source]):
        return law
    u = variables("u", len(sizes))
    dried, wet = list(law.dried or u), apply("less", dry, u[field])
    for k in set(range(len(u))) - {field}:
        if not steepness(dry, k) < _SINGULAR * steepness(sizes[field], k):
            dried[k] = apply("where", wet, dried[k], 0.0)
    wet_state = {**dict(zip(law.state, dried)), law.state[field]: apply("max", u[field], dry)}
    dried[field] = apply("max", u[field], 0.0)

    def guard(formulas: list[Formula]) -> list[Formula]:
        return [f if is_finite([f]) else substitute([f], wet_state)[0] for f in formulas]

    derived = dict(zip(law.problem.derived, guard(list(law.problem.derived.values()))))
    space = law.problem.domain.dimension
    return replace(
        law,
        problem=replace(law.problem, derived=derived),
        flux=(*(substitute(flux, wet_state) for flux in law.flux[:space]), *law.flux[space:]),
        diffusion=tuple(substitute(flux, wet_state) for flux in law.diffusion),
        source=substitute(law.source, wet_state),
        water=law.water and replace(law.water, source=substitute(law.water.source, wet_state)),
        sides={name: side and guard(side) for name, side in law.sides.items()},
        dried=dried,
        vanishing=(*law.vanishing, law.problem.fields[field]),
    )


def admissibility_formulas(law: Statement, scales: Array) -> list[Formula]:
    """Formulas that are not negative at an admissible state, given the fields' `scales` (D,)."""
    formulas = [law.problem.quantities[name] for name in law.positive]
    values = law.data_samples()["initial"]
    slopes = (evaluate(derivative(formulas, name), values) for name in law.state)
    sizes = scales @ np.array([np.nan_to_num(np.abs(slope)).mean(axis=1) for slope in slopes])
    return [f + round_to_one_digit(_UNDERSHOOT * size) for f, size in zip(formulas, sizes)]


def add_floors(law: Statement, floors: Mapping[str, float]) -> Problem:
    """The law's problem, whose solutions keep each named quantity at or above its floor.

    A field is cut off there. A derived quantity q is raised through the last field uₖ in which it
    is linear, by (floor − q)/(∂q/∂uₖ): a pressure through the energy. If there is none, only the
    quantity itself is cut off.
    """
    problem = law.problem
    if not floors:
        return problem
    state = list(law.dried or variables("u", len(law.state)))
    for k, name in enumerate(problem.fields):
        if name in floors:
            state[k] = apply("max", state[k], floors[name])
    derived = dict(problem.derived)
    for name in [name for name in derived if name in floors]:
        slopes = [derivative([derived[name]], field)[0] for field in law.state]
        linear = [k for k, s in enumerate(slopes) if s is not ZERO and law.state[k] not in s.inputs]
        for k in linear[-1:]:
            value, slope = substitute([derived[name], slopes[k]], dict(zip(law.state, state)))
            lack = floors[name] - value
            state[k] += apply("where", apply("less", 0.0, lack), lack / slope, 0.0)
        derived[name] = apply("max", derived[name], floors[name])
    return replace(problem, derived=derived, floored=state)
