"""The steps and the narrow features of a law's data, which samples would miss. The tests are ours.

A feature is a crest or a trough. Its prominence at a distance d is how far it stands out from the
values at d on both sides, along some axis. Its width is the 2d at which that is half of the most.
"""

from __future__ import annotations

import numpy as np

from ..symbolic.formula import Formula, names
from ..symbolic.intervals import Boxes, find_jumps
from ..symbolic.tape import evaluate
from .statement import Statement

_TILES = 4096
"""A search starts from about this many boxes."""
_PARAMETERS = 4
"""Steps are sought at so many parameters."""
_ROUNDING, _EDGE = 1e-8, 1e-7
"""Under the first share of a formula's size a step is rounding. Within the second share of the
domain from a side, it is no step inside."""


def find_steps(law: Statement, formula: Formula) -> list[Boxes]:
    """Tiny boxes across which a function of position jumps, for each parameter that has some."""
    domain, samples = law.problem.domain, law.data_samples()["initial"]
    count, parameters = round(_TILES ** (1 / domain.dimension)), names("mu", len(law.problem.box))
    ends = domain.bounds + np.outer(domain.lengths, [_EDGE, -_EDGE])
    edges = {z: np.linspace(*e, count) for z, e in zip(domain.inputs[: domain.dimension], ends)}
    least = _ROUNDING * np.nanmax(np.abs(evaluate([formula], samples)))
    rows = range(1 if formula.inputs.isdisjoint(parameters) else _PARAMETERS)
    tilings = (Boxes.tile(edges, {name: samples[name][k] for name in parameters}) for k in rows)
    return [found for boxes in tilings if len(found := find_jumps(formula, boxes, least))]
