"""Choose the full model. With `full_model="auto"`, DG is tried first, and counts decide."""

from __future__ import annotations

from dataclasses import replace

from ...errors import NumericalError, spell
from ...reduction import budget
from ..options import LoopOptions, Options
from ..source import Unsuitable
from ..survey import CHEAP_UPDATES, ROUGH_UPDATES, Survey
from ..workspace import Workspace
from .references import MarchedReferences
from .solver import Solver
from .solving import FiniteVolumes, FullModel, Galerkin

_TRIAL_STEPS = 60
"""The Newton steps of one solve on trial, fall-backs included. A good start takes under fifteen."""

_FREE_UPDATES = CHEAP_UPDATES / 40
"""No reference is coarser than this much work allows, since its own error inflates the estimate."""


class Choice:
    """The `full` model that should suit, and the `reason` for it. `solver` is that of DG."""

    def __init__(
        self, work: Workspace, survey: Survey, solver: Solver, options: Options, precision: float
    ) -> None:
        cells, law = survey.choose_grid(budget.RUNS), work.law
        self.solver, self._marched = solver, FiniteVolumes(work, survey, solver.degree, cells)
        # A start need not be accurate, and a steady run gets eight times dearer with each halving.
        most = work.runs.most_cells(ROUGH_UPDATES if law.steady else CHEAP_UPDATES, survey.scales)
        dg = Galerkin(replace(self._marched, cells=min(cells, most)), solver, precision)
        asked, option = options.loop.full_model, options.find_dg_option()
        stepped = law.water is not None and law.water.stepped
        dry = [name for name in law.vanishing if survey.least[law.problem.fields.index(name)] <= 0]
        plane = law.steady and not law.problem.domain.is_line
        self.full: FullModel = replace(dg, asked=True)
        if asked != "auto":
            self.reason = f"{spell('full_model')} asks for it"
            self.full = self.full if asked == "dg" else self._marched
        elif law.problem.decoded and option in (None, "mesh", "cells"):
            self._march("the law has surveyed sections, which DG cannot read")
        elif option and not (stepped and option in ("mesh", "cells")):
            self.reason = f"only DG has the option {spell(option)}"
        elif dry:
            self._march(f"{dry[0]} vanishes, which DG cannot follow")
        elif stepped:
            self._march("the bed has a step, which DG cannot take")
        elif not work.has_fine_runs:
            self.full, self.reason = dg, "it converges, and adapts a mesh of its own"
        elif plane and cells > work.runs.most_cells(CHEAP_UPDATES, survey.scales):
            # Such fine steady runs cost more than DG at any size, so only failure ends DG.
            self.full, self.reason = dg, "finite volumes would cost more"
        elif survey.hurried and options.loop.max_minutes < LoopOptions.max_minutes:
            self._march(f"{spell('max_minutes')} leaves no time to try DG")
        else:
            self.full = replace(dg, most_steps=_TRIAL_STEPS)
            self.reason = "it converges on a mesh of moderate size"

    def fall_back(self, failure: NumericalError) -> None:
        """Take finite volumes in place of a DG that nobody asked for, or raise the `failure`."""
        if not isinstance(self.full, Galerkin) or self.full.asked:
            raise failure
        self._march(f"in DG {str(failure).partition(';')[0]}")

    def _march(self, reason: str) -> None:
        if not self._marched.work.has_fine_runs:  # the marcher is then a source of its own
            raise Unsuitable(reason)
        self.full, self.reason = self._marched, reason
        self._marched.work.report(f"{reason}, so finite volumes take over")


def choose_references(
    work: Workspace, survey: Survey, full: FullModel, adapts: bool
) -> MarchedReferences | None:
    """Marched references, or None for a steady DG model that no cheap run could judge."""
    if not work.has_fine_runs:
        return None
    cheap = work.runs.most_cells(CHEAP_UPDATES, survey.scales)
    if isinstance(full, FiniteVolumes):
        # The error of a model's own runs is a true part of its error, so those will do.
        cells = max(full.cells, min(survey.choose_grid(budget.REFERENCE), cheap))
    else:
        cells = survey.choose_grid(budget.REFERENCE)
    if not adapts:  # the mesh, not the tolerance, sets the error; the references sharpen to it
        return MarchedReferences(work, survey, min(cells, survey.cells))
    narrow = survey.resolution.cells >= survey.cells  # DG cannot judge what its mesh does not see
    if isinstance(full, Galerkin) and work.law.steady and cells > cheap and not narrow:
        return None
    free = work.runs.most_cells(_FREE_UPDATES, survey.scales)
    return MarchedReferences(work, survey, max(cells, free))
