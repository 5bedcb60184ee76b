"""The model that the preset trains, against the full one in the physical domain."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dolfinx_repod.reduction.hyperreduction import build_dual_residual, hyperreduce
from dolfinx_repod.reduction.snapshots import measure_error
from dolfinx_repod.results.batch import SolutionBatch

from .study import Study
from .variants import STEP


def report(study: Study) -> Iterator[str]:
    modes, options, unseen = study.options.basis.modes, study.options.projection, study.unseen
    assert modes is not None
    base = study.compressed(modes)
    dual = build_dual_residual(base, study.solver.terms, options)
    model = hyperreduce(base, dual, options, STEP, study.team.map)
    projection = model.projection
    assert projection is not None
    cells, total = len(projection.residual.cells), len(unseen.mesh)
    yield ""
    yield f"the preset's model: N = {modes}, {cells} cells ({cells / total:.1%})"
    a = model.map_fit(unseen.unit)
    mean = np.tile(model.training["coefficients"].mean(axis=0), (len(unseen), 1))
    for label, start in (("regressed", model.state_fit(unseen.unit)), ("mean", mean)):
        alpha, steps = projection.solve(unseen.mu, unseen.unit, a, start)
        before, after = (
            max(measure_error(members.one(k), unseen.member(k), 2) for k in range(len(unseen)))
            for members in (
                SolutionBatch(model.space, start, a),
                SolutionBatch(model.space, alpha, a),
            )
        )
        yield (
            f"  worst L2 error from the {label} coefficients: {before:.1e} at first, {after:.1e} "
            f"after at most {steps.max()} steps; {np.sum(steps < 0)} unconverged"
        )
