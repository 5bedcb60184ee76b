"""The steps and the narrow features of a law's data, which samples would miss. The tests are ours.

A feature is a crest or a trough. Its prominence at a distance d is how far it stands out from the
values at d on both sides, along some axis. Its width is taken at half of the greatest prominence.
"""

from __future__ import annotations

import itertools
from operator import sub
from typing import NamedTuple

import numpy as np

from ..domain.domain import SLACK
from ..rounding import ROUNDING
from ..symbolic.formula import ZERO, Formula, as_formula, name_values, substitute, variable
from ..symbolic.inputs import Kind, find_kinds
from ..symbolic.intervals import Boxes, bound_corners, find_highest, find_jumps
from ..symbolic.tape import evaluate
from ..types import Array
from .gaps import find_gaps
from .sections import find_reach
from .statement import TRIED_PARAMETERS, Statement, Water, build_position

_TILES = 4096
"""A search starts from about this many boxes."""
_DISTANCES = 2 ** -np.arange(30, 6.75, -0.25)
"""The distances d, as shares of an axis. A wider feature is seen by the first grids anyway."""
_PROMINENT, _CONTENT = 0.05, 1e-3
"""A feature counts if it stands out by the share `_PROMINENT` of its datum's range. One that is
only added must also hold the share `_CONTENT` of the datum's variation, as a record's noise does
not."""


def find_steps(law: Statement, formula: Formula) -> list[Boxes]:
    """Tiny boxes across which a function of position jumps, for each parameter that has some."""
    domain, samples = law.problem.domain, law.data_samples()["initial"]
    count, parameters = round(_TILES ** (1 / len(law.space))), law.parameters
    ends = domain.bounds + np.outer(domain.lengths, [SLACK, -SLACK])
    edges = {z: np.linspace(low, high, count) for z, (low, high) in zip(law.space, ends)}
    least = ROUNDING * np.nanmax(np.abs(evaluate([formula], samples)))
    rows = range(1 if formula.inputs.isdisjoint(parameters) else TRIED_PARAMETERS)
    tilings = (Boxes.tile(edges, {name: samples[name][k] for name in parameters}) for k in rows)
    return [jumps for boxes in tilings if len(jumps := find_jumps(formula, boxes, least))]


class Feature(NamedTuple):
    """A crest or trough of the data of a function, at a `place` that is described in words.

    `width` is a share of the domain's `axis`. The feature is `averaged` if the data are only added
    to the state, so that the means over cells or steps deliver it whole.
    """

    function: str
    place: str
    axis: int
    width: float
    averaged: bool


def find_features(law: Statement, mu: Array) -> list[Feature]:
    """The narrowest feature of each datum along each axis, at each of the parameters `mu` (n, P).

    The crests of a bed under water are left out, with all else that is narrow there: the marcher
    finds those itself. So are its troughs on a line, where they are no way for the water.
    """
    water = None if law.start_errors is not None else law.water
    rest = law.problem.background or [ZERO] * len(law.state)
    is_solved = law.steady or law.settles or law.start_errors is not None
    functions = {
        "the flux": (law.fluxes, False),
        "the diffusion": ([g for flux in law.diffusion for g in flux], False),
        "the source": (water.source if water else law.source, True),
        "the start": ([] if is_solved else [*map(sub, law.guess(), rest)], True),
        **{
            f"the {name} side": (substitute(side or [], law.place(name)), True)
            for name, side in law.sides.items()
        },
    }
    features, crests = [], water.bed if water else ZERO
    if (reach := find_reach(law.source)) and (narrows := reach.find_narrowest(_PROMINENT)):
        width = narrows[1] / float(law.problem.domain.lengths[0])
        features.append(Feature("the sections", f"x={narrows[0]:.6g}", 0, width, False))
    for row, point in enumerate(mu):
        search = _Search(law, point, crests)
        for name, (formulas, added) in functions.items():
            for datum, averaged in _list_data(law, formulas, added):
                if not row or Kind.PARAMETER in find_kinds(datum):
                    features += search.measure(name, datum, averaged)
        is_new_bed = not row or Kind.PARAMETER in find_kinds(crests)
        if water and len(water.discharges) > 1 and is_new_bed:
            depth = _measure_depth(law, water)
            features += search.measure("the bed", water.bed, averaged=False, depth=depth)
    return features


def _measure_depth(law: Statement, water: Water) -> float:
    """The data's greatest depth, or critical depth (q²/g)^⅓. It is infinite if all is dry."""
    samples = law.pool_samples()
    squares = sum(samples[law.state[k]] ** 2 for k in water.discharges)
    critical = np.cbrt(squares / evaluate([water.gravity], samples)[0])
    depths = np.fmax(samples[law.state[water.depth]], critical)
    return float(np.nan_to_num(depths, posinf=0.0).max() or np.inf)


def _list_data(law: Statement, formulas: list[Formula], added: bool) -> list[tuple[Formula, bool]]:
    """The largest parts that read a place or time but no state, and if each is only added."""
    time = None if law.steady else law.problem.domain.inputs[-1]
    data: dict[tuple[Formula, bool], None] = {}
    waiting = [(formula, added) for formula in formulas]
    seen = set(waiting)
    while waiting:
        node, alone = waiting.pop()
        kinds = find_kinds(node)
        if Kind.POSITION not in kinds:
            continue
        places = {name for name in node.inputs if Kind.POSITION in find_kinds(variable(name))}
        mixed = time in places and len(places) > 1
        if Kind.STATE not in kinds and not (mixed and node.op in ("add", "sub", "mul")):
            data[node, alone and not mixed] = None
            continue
        scaled = Kind.STATE not in kinds or any(part.op == "constant" for part in node.operands)
        linear = node.op in ("add", "sub") or (node.op == "mul" and scaled)
        fresh = [pair for part in node.operands if (pair := (part, alone and linear)) not in seen]
        seen.update(fresh)
        waiting += fresh
    return list(data)


class _Search:
    """For features at one parameter `mu`, in the unit box. Those on the `crests` do not count."""

    def __init__(self, law: Statement, mu: Array, crests: Formula) -> None:
        self._domain, self._mu = law.problem.domain, mu
        self._axes = ["a", "b", "#"][: len(self._domain.bounds)]
        values = name_values("mu", mu.tolist())
        places = substitute(build_position(self._domain, self._axes), values)
        self._values = {**values, **dict(zip(self._domain.inputs, places))}
        [self._crests] = substitute([crests], self._values)

    def measure(
        self, function: str, datum: Formula, averaged: bool, depth: float | None = None
    ) -> list[Feature]:
        """A datum's narrowest features.

        Of a bed, only troughs and the gaps in crests count. A crest is judged by the `depth` of the
        water where that is less than the bed's range, since a low levee holds among high hills.
        """
        is_bed = depth is not None
        [datum], features = substitute([datum], self._values), []
        axes = [z for z in self._axes if z in datum.inputs]
        if not axes:
            return []
        edges = np.linspace(SLACK, 1 - SLACK, round(_TILES ** (1 / len(axes))))
        boxes = Boxes.tile(
            dict.fromkeys(axes, edges), {z: 0.5 for z in self._axes if z not in axes}
        )
        samples = np.nan_to_num(evaluate([datum], boxes.centres)[0], posinf=0.0, neginf=0.0)
        scales = {1: min(np.ptp(samples), depth or np.inf), -1: np.ptp(samples)}
        peaks = {sign: _find_peaks(sign * datum, boxes, scale) for sign, scale in scales.items()}
        heights = [samples, *(evaluate([datum], at)[0] for at in peaks.values())]
        spread = np.ptp(np.nan_to_num(np.concatenate(heights), posinf=0.0, neginf=0.0))
        for sign, axis in itertools.product([-1] if is_bed else [1, -1], axes):
            at = peaks[sign]
            drops = _measure_drops(sign * datum, at, axis)
            most = drops.min(axis=0).max(axis=0)
            widths = _DISTANCES[(drops > most / 2).argmax(axis=1)].sum(axis=0)
            counts = most > _PROMINENT * spread + ROUNDING * np.abs(samples).max()
            if averaged:
                counts &= most * widths > _CONTENT * np.abs(samples - np.median(samples)).mean()
            if not is_bed:
                bed = (_measure_drops(s * self._crests, at, axis).min(axis=0) for s in (1, -1))
                near = (_DISTANCES[:, None] <= widths) & (np.maximum(*bed) > most / 2)
                counts &= ~near.any(axis=0)
            for k in np.flatnonzero(counts)[widths[counts].argsort()[:1]]:
                place = self._describe(np.array([at[z][k] for z in self._axes]), axes)
                features.append(
                    Feature(function, place, self._axes.index(axis), widths[k], averaged)
                )
        if depth and len(axes) == 2:
            tops = np.column_stack([peaks[1][z] for z in axes])
            middles, spans = find_gaps(datum, tops, edges[1], _PROMINENT * min(spread, depth))
            widths = spans.max(axis=1)
            if widths.min(initial=1.0) < 2 * _DISTANCES[-1]:
                k = widths.argmin()
                place = self._describe(np.append(middles[k], 0.5), axes)
                features.append(Feature(function, place, int(spans[k].argmax()), widths[k], False))
        return features

    def _describe(self, point: Array, axes: list[str]) -> str:
        """A `point` of the unit box, by the coordinates that change along those `axes` of it."""
        domain = self._domain
        return ", ".join(
            f"{name}={value:.6g}"
            for name, z, value in zip(domain.axes, domain.inputs, domain.from_unit(point, self._mu))
            if not as_formula(self._values[z]).inputs.isdisjoint(axes)
        )


def _find_peaks(formula: Formula, boxes: Boxes, spread: float) -> dict[str, Array]:
    """The highest point of each box in which the formula rises well above its lowest corner."""
    low = bound_corners(formula, boxes)[0]
    slack = _PROMINENT / 4 * spread + ROUNDING * np.abs(low)
    best, places = find_highest(formula, boxes, low, slack)
    return {name: place[best > low + slack] for name, place in places.items()}


def _measure_drops(formula: Formula, at: dict[str, Array], axis: str) -> Array:
    """From n points to the `_DISTANCES` either way: (2, distances, n). A side is a mirror."""
    places = at[axis] + np.multiply.outer([-1, 1], _DISTANCES[:, None])
    mirrored = (1 - np.abs(1 - np.abs(places))).clip(SLACK, 1 - SLACK)
    around = evaluate([formula], {**at, axis: mirrored})[0]
    return np.nan_to_num(evaluate([formula], at)[0] - around, posinf=0.0)
