"""Choose the means of a law's data that the error estimate watches; see `online.probes`.

A datum f has two: that of |f|, and that of f times a ramp, which sees its sign and its place. Both
change smoothly while a feature only moves, which the map follows.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..online.probes import POINTS, Means, Probes
from ..parameters.designs import kronecker_sequence, pick_evenly, scatter_points
from ..parameters.interpolation import interpolate
from ..rounding import ROUNDING, TINY
from ..symbolic.formula import Formula, apply, names, replace_nodes, substitute, variable
from ..symbolic.tape import evaluate
from ..types import Array
from .statement import Statement


def build_probes(law: Statement, samples: Array, sizes: Array) -> Probes | None:
    """For a model of the `samples` (n, P), whose fields have the mean `sizes` (D,).

    None if no datum needs watching.
    """
    box, domain = law.problem.box, law.problem.domain
    points = kronecker_sequence(np.arange(POINTS), len(domain.bounds), 0.5)
    points[:, 0] = (np.arange(POINTS) + 0.5) / POINTS
    pool = law.pool_samples()
    rate = float(law.wave_speeds(pool).max(axis=2).mean(axis=1) @ (1 / domain.lengths))
    rows = pick_evenly(len(pool[law.state[0]]), POINTS)
    inputs = {**domain.name_inputs(points, box.centre), "ramp": 2 * points.mean(axis=1)}
    inputs |= {name: pool[name][rows] for name in law.state} | domain.name_normals(POINTS)
    for axis, length in zip(law.gradient, domain.lengths):
        inputs |= {name: np.full(POINTS, size / length) for name, size in zip(axis, sizes)}

    scales: dict[Formula, float] = {}
    for datum, scale in _list_data(law, sizes, rate):
        if not datum.inputs.isdisjoint(names("mu", len(box))):
            scales[datum] = min(scale, scales.get(datum, np.inf))
    formulas = [mean for f in scales for mean in (apply("abs", f), f * variable("ramp"))]
    formulas = _read_surfaces(formulas, inputs)
    known = Means(formulas, inputs)(samples)
    typical = np.maximum([*scales.values()], known[:, ::2].mean(axis=0)).repeat(2) + TINY
    kept = np.flatnonzero(np.isfinite(known).all(axis=0) & np.isfinite(typical))
    if not len(kept):
        return None
    means, typical = Means([formulas[k] for k in kept], inputs), typical[kept]
    fit = interpolate(box.to_unit(samples), known[:, kept] / typical).transform(np.diag(typical))
    unit = scatter_points(POINTS, len(box), 3)
    misses = np.nan_to_num(np.abs(means(box.from_unit(unit)) - fit(unit)), posinf=0)
    # A few times the usual miss is the noise of so few points, or an error already calibrated.
    slacks = 4 * np.quantile(misses, 0.75, axis=0) + ROUNDING * typical
    return Probes(means, fit, 1 / typical, slacks)


def _read_surfaces(formulas: list[Formula], inputs: dict[str, Array]) -> list[Formula]:
    """Tables in the plane become further `inputs`, so that a model need not store them."""

    def read(node: Formula, _: object) -> Formula | None:
        if node.op != "surface" or not node.inputs <= inputs.keys():
            return None
        inputs[name := f"table{len(inputs)}"] = evaluate([node], inputs)[0]
        return variable(name)

    return replace_nodes(formulas, read)


def _list_data(law: Statement, sizes: Array, rate: float) -> Iterator[tuple[Formula, float]]:
    """Each datum, and the change in it that would change its field by the field's size.

    Waves cross the domain at that `rate`.
    """
    domain = law.problem.domain
    if law.initial is not None and not law.steady:
        yield from zip(law.initial, sizes)
    for name, side in law.sides.items():
        yield from zip(substitute(side or [], law.place(name)), sizes)
    yield from zip(law.source, rate * sizes)
    for fluxes in (law.flux, law.diffusion):
        for flux, length in zip(fluxes, domain.lengths):
            yield from zip(flux, rate * length * sizes)
    if law.water is not None:
        yield law.water.bed, sizes[law.water.depth]
    if domain.shape is not None:
        yield from zip(domain.shape.formulas, domain.lengths)
