"""A steady law on a mesh goes to DG first, and to finite volumes if DG does not suit it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from ...domain.meshes.curved import CurvedDomain
from ...domain.meshes.domain import MeshDomain
from ...errors import InputError, NumericalError, spell
from ...law.statement import Statement
from ...parallel import Result
from ...symbolic.formula import sort_nodes
from ..options import Options
from ..source import Unsuitable


def is_for_dg(law: Statement, options: Options) -> bool:
    return law.steady and options.loop.full_model != "finite_volume"


def asks_for_dg(options: Options) -> bool:
    """Finite volumes keep the law's cells too, so that option does not."""
    return options.loop.full_model == "dg" or options.find_dg_option() not in (None, "mesh")


def try_dg(law: Statement, options: Options, task: Callable[[Statement], Result]) -> Result | str:
    """The `task` of the law within smooth walls; or why DG failed, unless the user asked for it."""
    domain = cast(MeshDomain, law.problem.domain)
    if options.mesh.mesh is not None and not _is_same(options.mesh.mesh, domain):
        raise InputError(f"for a law on a mesh, {spell('mesh')} can only be law.mesh")
    refused = {"joint": options.projection.joint, "solve_again": not options.loop.solve_again}
    for name in (name for name, is_given in refused.items() if is_given):
        raise InputError(f"on a mesh the map comes before the solves, so leave out {spell(name)}")
    try:
        if domain.joined:
            raise Unsuitable("DG cannot take a mesh's periodic sides")
        if law.water and any(z.op in ("surface", "less") for z in sort_nodes([law.water.bed])):
            raise Unsuitable("the bed is a table or may have steps, which DG cannot take")
        return task(replace(law, problem=replace(law.problem, domain=CurvedDomain.around(domain))))
    except NumericalError as failure:
        if asks_for_dg(options):
            raise
        cause = str(failure).partition(";")[0]
        return cause if isinstance(failure, Unsuitable) else f"in DG {cause}"


def _is_same(mesh: object, domain: MeshDomain) -> bool:
    """The law's mesh is a copy of the user's if it had to name the rest of the boundary."""
    own, names = domain.mesh, ("points", "cells")
    return all(np.array_equal(getattr(mesh, name, ()), getattr(own, name)) for name in names)
