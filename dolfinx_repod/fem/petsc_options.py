"""PETSc's options for the full model. The user's own, in a dict or in PETSc's database, win."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from petsc4py import PETSc

PREFIX = "repod_"
_NEWTON = {
    "snes_type": "newtonls",
    "snes_divergence_tolerance": 1e5,
    "snes_linesearch_minlambda": 1e-3,
    "ksp_type": "gmres",
    "ksp_rtol": 5e-3,
    "ksp_pc_side": "right",
    "ksp_gmres_restart": 60,
    "ksp_max_it": 60,
}
PRECONDITIONERS: list[dict[str, Any]] = [
    {"sub_pc_factor_levels": 3, "sub_pc_factor_mat_ordering_type": "natural"},
    {"sub_pc_factor_levels": 12, "sub_pc_factor_mat_ordering_type": "qmd"},
    {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100},
]
"""From the cheapest to the safest: block ILU, block ILU that is nearly complete, and LU."""


def applied(
    level: int, search: str, ranks: int, given: Mapping[str, Any]
) -> AbstractContextManager[None]:
    """The options of one run of SNES."""
    chosen = {"snes_linesearch_type": search, "pc_type": "bjacobi" if ranks == 1 else "asm"}
    return _held(PETSc.Options(PREFIX), {**_NEWTON, **chosen, **PRECONDITIONERS[level]}, given)


def repeatable() -> AbstractContextManager[None]:
    """For making vectors whose rounding does not depend on where in memory they happen to lie."""
    return _held(PETSc.Options(), {"vec_mdot_use_gemv": 0}, {})


@contextmanager
def _held(database: Any, defaults: Mapping[str, Any], given: Mapping[str, Any]) -> Iterator[None]:
    """Put the options in PETSc's database, and leave it afterwards as it was."""
    options = {**{key: value for key, value in defaults.items() if key not in database}, **given}
    hidden = {key: database.getString(key) for key in options if key in database}
    for key, value in options.items():
        database[key] = value
    try:
        yield
    finally:
        for key in options:
            del database[key]
        for key, value in hidden.items():
            database[key] = value
