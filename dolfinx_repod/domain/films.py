"""What holds where a field runs out: it is not negative, and a ratio such as q/h stays bounded.

The method is ours, and reads only formulas and samples of the runs. A field h vanishes if some run
all but lacks it somewhere, and it carries the fields that vanish with it. A derived quantity is a
ratio if it grows without bound as h alone goes to zero. Such a one is evaluated with

    q clipped to [v₋(μ) h, v₊(μ) h]  where h > ε,   and q = 0 on dry ground,

for each carried q. The v are linear in the parameters, and enclose q/h wherever a run is deep.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..rounding import ROUNDING, TINY
from ..symbolic.formula import Formula, apply, names, substitute, total, variables
from ..symbolic.tape import evaluate
from ..types import Array
from .problem import Problem

_DRY, _DEEP = 1e-3, 1e-2
"""As shares of the greatest h: ε, and the depth above which q/h in a run is more than noise."""
_STRAY = 0.05
"""Of a field's greatest size: a sum of modes may stray so far from a true zero."""
_THINNER = 0.1
"""A film may be faster than deep water, by this share of the range of q/h."""


def parse_positive(positive: object, problem: Problem) -> tuple[str, ...]:
    """The user's names of quantities that cannot be negative."""
    positive, known = [positive] if isinstance(positive, str) else positive, problem.quantities
    if not isinstance(positive, list | tuple) or not all(isinstance(n, str) for n in positive):
        raise InputError(f"positive must be a list of names, such as ['h'], not {positive!r:.60}")
    for name in positive:
        if name not in known:
            raise InputError(f"positive names {name!r}, which is none of {', '.join(known)}")
    return tuple(dict.fromkeys(positive))


def forbid_negatives(problem: Problem, quantities: Iterable[str]) -> Problem:
    """The problem with some of its `quantities` cut off at zero."""
    state = list(problem.floored or variables("u", len(problem.fields)))
    derived, before = dict(problem.derived), list(state)
    for name in quantities:
        if name in derived:
            derived[name] = apply("max", derived[name], 0.0)
        elif state[k := problem.fields.index(name)].op != "max":
            state[k] = apply("max", state[k], 0.0)
    return replace(problem, derived=derived, floored=problem.floored if state == before else state)


def keep_signs(
    problem: Problem, least: Array, greatest: Array, noise: Array | float = 0.0
) -> Problem:
    """The problem with a floor under each field that no run has below zero, but by `noise`.

    The runs lie between `least` and `greatest` (D,). Far from zero, the limiter does as much.
    """
    near = (least >= -noise - ROUNDING * greatest) & (least <= (greatest - least) / 4)
    return forbid_negatives(problem, np.compress(near, problem.fields).tolist())


def bound_ratios(problem: Problem, mu: Array, inputs: dict[str, Array]) -> Problem:
    """The problem with bounded ratios, from the formulas' `inputs` (n, k) in runs at `mu`."""
    state = names("u", len(problem.fields))
    fields = np.array([inputs[name] for name in state])
    derived, wet = dict(problem.derived), dict(problem.wet)
    symbols = dict(zip(state, variables("u", len(state))))
    for name, depth in zip(state, fields):
        top = np.nanmax(depth)
        if not -_STRAY * top < np.nanmin(depth) < _DRY * top:
            continue
        carried = {
            other: values
            for other, values in zip(state, fields)
            if other != name
            and np.abs(values[depth < _DRY * top]).mean() < _STRAY * np.nanmax(np.abs(values))
        }
        h = symbols[name]
        film = {name: apply("max", h, float(_DRY**3 * top))}
        for other, values in carried.items():
            ratios = values / np.where(depth > _DEEP * top, depth, np.nan)
            low, high = _enclose(mu, _trim_shallows(ratios, depth < 10 * _DEEP * top))
            bounded = apply("min", apply("max", symbols[other], low * h), high * h)
            film[other] = apply("where", apply("less", float(_DRY * top), h), bounded, 0.0)
        deepest = np.unravel_index(np.nanargmax(depth), depth.shape)
        place = {key: np.broadcast_to(v, depth.shape)[deepest] for key, v in inputs.items()}
        place |= {other: np.nanmax(np.abs(values)) for other, values in carried.items()}
        for quantity, formula in problem.derived.items():
            if quantity not in wet and _is_ratio(formula, place, name, top):
                derived[quantity] = substitute([derived[quantity]], film)[0]
                wet[quantity] = h - float(_DRY * top)
    return replace(problem, derived=derived, wet=wet) if wet != problem.wet else problem


def _is_ratio(formula: Formula, place: dict[str, Array], name: str, top: float) -> bool:
    """Whether it changes faster and faster as the input `name` falls from its `top`."""
    with np.errstate(all="ignore"):
        values = evaluate([formula], {**place, name: top * np.array([1e-2, 1e-3, 1e-4, 1e-5])})[0]
    changes = np.abs(np.diff(np.broadcast_to(values, 4)))
    return bool(changes[2] > 2 * changes[1] > 4 * changes[0] > 0)


def _trim_shallows(ratios: Array, is_shallow: Array) -> Array:
    """The `ratios` (n, k) without each run's most extreme few in the shallows, which are noise."""
    known = np.isfinite(ratios).any(axis=1, keepdims=True)
    low, high = np.nanquantile(np.where(known, ratios, 0), [0.002, 0.998], axis=1, keepdims=True)
    return np.where(is_shallow, ratios.clip(low, high), ratios)


def _enclose(mu: Array, ratios: Array) -> list[Formula]:
    """Two linear functions of the parameters, below and above the known `ratios` (n, k)."""
    known = np.isfinite(ratios).any(axis=1)
    ends = np.array([np.nanmin(ratios[known], axis=1), np.nanmax(ratios[known], axis=1)])
    ends += _THINNER * np.diff(ends, axis=0) * [[-1], [1]]
    middle, spread = mu[known].mean(axis=0), np.ptp(mu[known], axis=0) + TINY
    formulas = []
    for sign, end in zip((-1, 1), ends):
        slopes = np.linalg.lstsq((mu[known] - middle) / spread, end - end.mean(), 1e-8)[0] / spread
        level = sign * (sign * (end - mu[known] @ slopes)).max()
        terms = zip(slopes.tolist(), variables("mu", mu.shape[1]))
        formulas.append(total([float(level), *(slope * parameter for slope, parameter in terms)]))
    return formulas
