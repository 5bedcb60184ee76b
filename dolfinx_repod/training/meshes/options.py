"""Which options a law takes that is marched on its mesh."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from ...domain.problem import Problem
from ...errors import AccuracyWarning, InputError, spell
from ..data.meshes import UNUSED
from ..grids.options import is_given, list_dg_options
from ..options import Options


def explain_choice(problem: Problem) -> str:
    """Why the marcher is the full model, if DG was not tried."""
    return "it was asked for" if problem.domain.steady else "the law has a mesh and t"


def check_mesh_options(problem: Problem, options: Options) -> None:
    """Refuse what only DG has, and warn of what is not read."""
    own, given = problem.domain.deform(problem.box.centre).mesh, options.mesh.mesh
    if given is not None and not np.array_equal(getattr(given, "cells", ()), own.cells):
        raise InputError(f"for a law on a mesh, {spell('mesh')} can only be law.mesh")
    for label in list_dg_options(replace(options, mesh=replace(options.mesh, mesh=None)))[:1]:
        raise InputError(f"this law is marched on its mesh, and only DG has {label}; leave it out")
    keywords = options.keywords()
    idle = [spell(name) for name in UNUSED if name in keywords and is_given(options, name)]
    if idle:
        note = f"{', '.join(idle)} {'have' if idle[1:] else 'has'} no effect, as the mesh is kept"
        warnings.warn(note, AccuracyWarning, stacklevel=4)
