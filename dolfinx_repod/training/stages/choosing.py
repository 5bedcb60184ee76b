"""Choose the full model. With `full_model="auto"`, DG is on trial, and counts decide."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from ...errors import NumericalError, spell
from ...reduction import budget
from ..options import Options
from ..solver import Solver
from .marching import CHEAP_UPDATES, ROUGH_UPDATES, Survey
from .references import MarchedReferences
from .solving import FiniteVolumes, FullModel, Galerkin, Unsuitable
from .workspace import Workspace

Result = TypeVar("Result")

_TRIAL_STEPS = 60
"""The Newton steps of one solve on trial, fall-backs included. A good start takes under fifteen."""

_FREE_UPDATES = CHEAP_UPDATES / 40
"""No reference is coarser than this much work allows, since its own error inflates the estimate."""


def choose_full_model(
    work: Workspace,
    survey: Survey,
    solver: Solver,
    options: Options,
    precision: float,
    run: Callable[[FullModel], Result],
) -> tuple[Result, str]:
    """What `run` returns for the full model that suits, and the reason for that model."""
    cells = survey.choose_grid(budget.RUNS)
    marched = FiniteVolumes(work, survey, solver.degree, cells)
    asked, reason = options.loop.full_model, f"{spell('full_model')} asks for it"
    if asked == "finite_volume":
        return run(marched), reason
    # A start need not be accurate, and a steady run gets eight times dearer with each halving.
    most = work.runs.most_cells(ROUGH_UPDATES if work.law.steady else CHEAP_UPDATES, survey.scales)
    starts = FiniteVolumes(work, survey, solver.degree, min(cells, most))
    chosen = Galerkin(starts, solver, precision, asked=True)
    if asked == "dg":
        return run(chosen), reason
    stepped = work.law.water is not None and work.law.water.stepped
    option = options.find_dg_option()
    if option and not (stepped and option in ("mesh", "cells")):
        return run(chosen), f"only DG has the option {spell(option)}"
    dry = [
        name
        for name in work.law.vanishing
        if survey.least[work.law.problem.fields.index(name)] <= 0
    ]
    try:
        if dry:
            raise Unsuitable(f"{dry[0]} vanishes, which DG cannot follow")
        if stepped:
            raise Unsuitable("the bed has a step, which DG cannot take")
        # In a plane, fine steady runs cost more than DG at any size, so only failure ends DG.
        plane = work.law.steady and not work.law.problem.domain.is_line
        if plane and cells > work.runs.most_cells(CHEAP_UPDATES, survey.scales):
            try:
                return run(Galerkin(starts, solver, precision)), "finite volumes would cost more"
            except NumericalError as failure:
                raise Unsuitable(f"in DG {str(failure).partition(';')[0]}") from failure
        trial = Galerkin(starts, solver, precision, most_steps=_TRIAL_STEPS)
        return run(trial), "it converges on a mesh of moderate size"
    except Unsuitable as refusal:
        reason = str(refusal)
    work.report(f"{reason}, so finite volumes take over")
    return run(marched), reason


def choose_references(
    work: Workspace, survey: Survey, full: FullModel, adapts: bool
) -> MarchedReferences | None:
    """Marched references, or None for a steady DG model that no cheap run could judge."""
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
