"""The grid that sees all of a law's data, and the verdict where none can be afforded.

Runs that all miss a narrow feature agree with one another, so no comparison shows their error.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..law.features import find_features
from ..types import Array
from .result import Result
from .workspace import Workspace


class Resolution(NamedTuple):
    """A grid needs `cells` along its longest axis, for the feature that the `cause` describes."""

    cells: int = 0
    cause: str = ""

    def explain_miss(self, most_cells: int) -> str:
        if self.cells <= most_cells:
            return ""
        return f"unknown: {self.cause}, which the finest grid cannot see; make it wider"


def find_resolution(work: Workspace, mu: Array) -> Resolution:
    """For the parameters `mu` (n, P). Collective."""

    def find() -> Resolution:
        features = find_features(work.law, mu)
        if not features:
            return Resolution()
        feature = max(features, key=work.runs.count_cells_to_see)
        axis = work.law.problem.domain.axes[feature.axis]
        size = f"only about {feature.width:.0e} of the range of {axis} wide"
        cause = f"{feature.function} has a feature near {feature.place} that is {size}"
        return Resolution(work.runs.count_cells_to_see(feature), cause)

    return work.team.once(find)


def disown_result(result: Result, miss: str) -> Result:
    """The result with an error of one, if there is a `miss` from `Resolution.explain_miss`."""
    if not miss:
        return result
    errors = dict.fromkeys(result.errors, 1.0)
    return result._replace(error=1.0, errors=errors, used=np.finfo(float).max, miss=miss)
