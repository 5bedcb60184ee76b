"""A law in (x, y, t) as a source of runs on a grid."""

from __future__ import annotations

import warnings
from collections.abc import Mapping

from ...errors import AccuracyWarning, InputError, spell
from ...law.statement import Statement
from ...parameters import designs
from ...reduction.registration.mapping import FittedMap
from ...reduction.registration.volumes import build_identity
from ..clock import Clock
from ..cluster.store import Store
from ..cluster.team import Team
from ..marched import LawSource
from ..options import Options
from .marching import Marching, survey_grids
from .options import is_given
from .reducing import GridReduction
from .registering import Registered, register_runs

RUNS = 0.65
"""The runs' share of the tolerance. Their cost grows with its inverse cubed, so they get most."""
_OUT_OF_REACH = 1.5
"""The finest runs' error is extrapolated, so a miss by less than this factor is only warned of."""
_DRAFT_CELLS = 48
"""The runs of a model that is made within seconds, when the time is over."""


class LawOnGrids(LawSource):
    def __init__(
        self, law: Statement, options: Options, team: Team, store: Store, clock: Clock
    ) -> None:
        box = law.problem.box
        mu = box.draw(designs.survey_points(len(box)))
        self._marching = marching = survey_grids(law, mu, options, team, store, clock)
        _check_reach(marching, options)
        super().__init__(marching.work, marching.survey, options)
        self._registered = Registered(build_identity(len(box)), self.tolerance.sizes)

    def register(self) -> FittedMap:
        self._registered = register_runs(self._marching, self.options.map)
        return self._registered.fitted

    def discretise(self, maps: FittedMap) -> GridReduction:
        return GridReduction(self, self._marching, self._registered, self.survey.choose_grid(RUNS))

    def draft(self, maps: FittedMap | None) -> GridReduction:
        cells = min(_DRAFT_CELLS, self.survey.most_cells)
        return GridReduction(self, self._marching, self._registered, cells)


def _check_reach(marching: Marching, options: Options) -> None:
    """Say at once if even the finest runs miss the tolerance.

    That is an error, unless the miss is narrow, or the user bounded the work or left the tolerance
    to us.
    """
    survey = marching.survey
    used = survey.predict_use(survey.most_cells)
    if used <= 1:
        return
    request, factor = survey.tolerance.request, used / RUNS
    reach = f"{factor:.1f} times as much"
    if not isinstance(request, Mapping):
        reach = f"{request * factor:.1e}"
    grid = " x ".join(map(str, marching.work.runs.grid(survey.most_cells)))
    note = (
        f"the tolerance cannot be met: on {grid} cells {survey.ceiling}, and about {reach} can be"
    )
    bounded = any(is_given(options, name) for name in ("max_minutes", "max_cells"))
    bounded |= survey.ceiling == marching.work.clock.ceiling
    if options.tolerance and not bounded and used > _OUT_OF_REACH:
        raise InputError(f"{note}; ask for that, or give {spell('max_minutes')} for the best model")
    warnings.warn(note, AccuracyWarning, stacklevel=4)
