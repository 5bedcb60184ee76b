"""The model that the preset trains, against the full one in the physical domain."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import dolfinx_repod as repod
from dolfinx_repod.reduction import reproject

from .study import Study
from .variants import STEP


def _regress_by_mean(points: np.ndarray, values: np.ndarray):
    return lambda at: np.tile(values.mean(axis=0), (len(at), 1))


def report(study: Study) -> Iterator[str]:
    unseen, modes = study.unseen, min(study.case.modes, len(study.registered.modes))
    preset = {"modes": modes, "projection": "approximate", "quadrature": "paper"}
    models = {
        "regressed": reproject(study.registered, **preset),
        "mean": reproject(study.registered, stages={"regress": _regress_by_mean}, **preset),
    }
    cells, total = len(models["regressed"].sampled_cells), len(study.plain.nodes)
    yield ""
    yield f"the preset's model: N = {modes}, {cells} cells ({cells / total:.1%})"
    for label, model in models.items():
        start = model.solve(unseen.mu, method="regression")
        end = model.solve(unseen.mu, precision=STEP, on_failure="mark")
        before, after = (np.nanmax(repod.error(u, unseen, "L2")) for u in (start, end))
        yield (
            f"  worst L2 error from the {label} coefficients: {before:.1e} at first, {after:.1e} "
            f"after Gauss-Newton; {np.sum(~end.ok)} unconverged"
        )
