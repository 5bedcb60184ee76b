"""What a solution shows about a law's sides: too few conditions, or values not attained.

A side needs one condition for each incoming characteristic (Taddei and Zhang 2020, section 2.1).
With outward normal n, and the side stated as u = g(u), we test at each point that

    rank(I - ∂g/∂u) ≥ the number of negative eigenvalues of ∂(F·n)/∂u.

The scheme imposes g only through a flux, so a value given where waves leave is not attained. We
report that when the mean of |g(u) - u| over the side is a large share of the field's size.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..parameters.designs import golden_lattice
from ..rounding import ROUNDING
from ..symbolic.formula import jacobian, substitute
from ..symbolic.matrices import multiply
from ..symbolic.tape import evaluate
from ..types import Array
from .scales import Scales
from .statement import Statement

_STANDING = 0.02
"""A wave under this share of the largest speed is too slow for its direction to be told."""
_TOLERATED_SHARE = 0.05
"""The share of a side that may go wrong, as it does where a smeared shock meets it."""
_LARGEST_GAP = 0.05
"""A mean gap, over the field's size, that a coarse mesh does not explain."""


class SideReport(NamedTuple):
    """Sentences on the sides that are `ill_posed`, and on those with values `unattained`."""

    ill_posed: list[str]
    unattained: list[str]


def _spread_points(law: Statement, side: str) -> Array:
    """Points (n, axes) of the unit box, spread over a side. Ten make up the tolerated share."""
    lattice = golden_lattice(round(10 / _TOLERATED_SHARE))
    return law.problem.domain.project(
        np.vstack([lattice, lattice.sum(axis=0) % 1])[: len(law.flux)].T, side
    )


def count_incoming(law: Statement, scales: Scales, side: str, values: dict[str, Array]) -> Array:
    """How many waves enter at each point: the eigenvalues of ∂(F·n)/∂u that are negative."""
    domain, space = law.problem.domain, slice(len(law.space))
    normal = evaluate(domain.normal(side), values).T
    stretch = domain.lengths[-1] / np.linalg.norm(normal * domain.lengths[space], axis=1)
    outward = law.outward_speeds(side, values) * stretch[:, None]
    return np.sum(outward < -_STANDING * scales.speeds[space].max(), axis=1)


def count_conditions(law: Statement, scales: Scales, side: str, values: dict[str, Array]) -> Array:
    """How many conditions u = g(u) sets at each point: the rank of I - ∂g/∂u."""
    stated, count = law.sides[side], len(law.state)
    derivatives = evaluate(jacobian(stated or [], law.state), values).T.reshape(-1, count, count)
    scaled = np.nan_to_num(derivatives, nan=0, posinf=0, neginf=0) * scales.fields
    return np.linalg.matrix_rank(np.eye(count) - scaled / scales.fields[:, None], tol=ROUNDING)


def find_fixed_fluxes(law: Statement, side: str) -> tuple[int, ...]:
    """The fields that a side lets through at a given rate, though their value there is not given.

    A discharge on to dry ground sets a depth so that the water can pass. A penalty on that depth
    would deliver more than was asked.
    """
    stated = law.sides[side]
    if stated is None or law.is_data(stated):
        return ()
    values, rng = law.data_samples()[side], np.random.default_rng(0)
    size, normal = law.measure_state(side), law.problem.domain.normal(side)
    outward = multiply(list(zip(*law.flux[: len(normal)])), normal)
    outward, tries = substitute(outward, dict(zip(law.state, stated))), []
    penalised = np.array(True)
    for _ in range(2):
        sizes = size * 10 ** rng.uniform(-2, 1, (len(law.state), len(values["x"])))
        trial = values | dict(zip(law.state, sizes))
        tries.append(evaluate(outward, trial))
        penalised = penalised & (evaluate(stated, trial) != sizes)
    same = (np.isclose(tries[0], tries[1], rtol=ROUNDING, atol=0.0) | ~penalised).all(axis=1)
    same &= (penalised & (tries[0] != 0)).any(axis=1)
    return tuple(k for k in np.flatnonzero(same).tolist() if not law.is_data([stated[k]]))


def describe_missing_conditions(
    law: Statement, scales: Scales, side: str, mu: Array, states: Array
) -> str:
    """A sentence if more waves enter than there are conditions, for `states` (n, D) on the side."""
    stated, values = law.sides[side], law.side_inputs(_spread_points(law, side), side, mu, states)
    if stated is None and not law.steady:  # the initial state enters
        return ""
    incoming = count_incoming(law, scales, side, values)
    conditions = np.zeros_like(incoming)
    if stated is not None:
        # At a wall the state inside moves a little, though nothing enters.
        outer = values | dict(zip(law.state, evaluate(stated, values)))
        incoming = np.minimum(incoming, count_incoming(law, scales, side, outer))
        conditions = count_conditions(law, scales, side, values)
    short = incoming > conditions
    if short.mean() <= _TOLERATED_SHARE:
        return ""
    first = short.argmax()
    return (
        f"the {side} side has fewer conditions ({conditions[first]}) than incoming waves "
        f"({incoming[first]}) over {short.mean():.0%} of it for {law.problem.box.describe(mu)}, so "
        "the law does not determine the solution; prescribe one value for each wave that enters"
    )


def describe_unattained_values(
    law: Statement, scales: Scales, side: str, mu: Array, states: Array
) -> str:
    """A sentence if `states` (n, D) at the side's points stay away from what it prescribes."""
    stated = law.sides[side]
    if stated is None:
        return ""
    values = law.side_inputs(_spread_points(law, side), side, mu, states)
    fields = [values[name] for name in law.state]
    gaps = np.abs(evaluate(stated, values) - fields).mean(axis=1) / scales.fields
    missed = [
        f"{name} by {gap:.0%}" for name, gap in zip(law.problem.fields, gaps) if gap > _LARGEST_GAP
    ]
    if not missed:
        return ""
    return f"the {side} side's {', '.join(missed)} for {law.problem.box.describe(mu)}"


def review_sides(
    law: Statement, scales: Scales, solutions: Iterable[tuple[Array, Callable[[Array], Array]]]
) -> SideReport:
    """Each side's first finding among the `solutions`.

    A solution is its parameters (P,), and a function from points (2, n) of the unit square to the
    states (n, D) there.
    """
    ill_posed: dict[str, str] = {}
    unattained: dict[str, str] = {}
    for mu, read in solutions:
        for side in law.sides:
            case = (law, scales, side, mu, read(_spread_points(law, side).T))
            ill_posed[side] = ill_posed.get(side) or describe_missing_conditions(*case)
            unattained[side] = unattained.get(side) or describe_unattained_values(*case)
    return SideReport(*(list(filter(None, notes.values())) for notes in (ill_posed, unattained)))
