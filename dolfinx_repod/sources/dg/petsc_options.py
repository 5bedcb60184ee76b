"""PETSc's options for the full model. The user's own, in a dict or in PETSc's database, win."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from petsc4py import PETSc

from ...errors import InputError, spell

PREFIX = "repod_"
_NEWTON = {
    "snes_type": "newtonls",
    "snes_divergence_tolerance": 1e5,  # a residual that has grown so much does not come back
    "ksp_type": "gmres",
    "ksp_pc_side": "right",  # so that the tolerance is on the true residual
    "ksp_gmres_restart": 60,
    "ksp_max_it": 60,  # past this, the next preconditioner is cheaper
}
_PLAIN = {"snes_linesearch_type": "bt", "snes_linesearch_minlambda": 1e-3, "ksp_rtol": 5e-3}
"""A line search needs an accurate direction, and has stalled if it takes a thousandth of it."""
_RELAXED = {"snes_linesearch_type": "basic", "ksp_rtol": 5e-2}
"""A relaxed step gains less than a factor of 20 anyway, so a tighter linear solve is wasted."""
PRECONDITIONERS: list[dict[str, object]] = [
    {"sub_pc_factor_levels": 2, "sub_pc_factor_mat_ordering_type": "natural"},
    {"sub_pc_factor_levels": 12, "sub_pc_factor_mat_ordering_type": "qmd"},
    {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100},
]
"""From the cheapest to the safest: block ILU in the order of time, with half as many entries again
as the matrix; block ILU that is nearly complete; and LU, with twice the room for pivoting."""
_PACKAGE = "pc_factor_mat_solver_type"


class SolverOptions:
    """The options of one SNES, with the user's `overrides`."""

    def __init__(self, overrides: Mapping[str, object] | None, ranks: int) -> None:
        self._overrides, self._ranks = dict(overrides or {}), ranks
        self._database = PETSc.Options(PREFIX)
        self._unread = set(self._overrides)
        stated = {**self._database.getAll(), **self._overrides}
        packages = [str(value).lower() for key, value in stated.items() if key.endswith(_PACKAGE)]
        # SuperLU, UMFPACK and the like take no matrix in blocks.
        self.matrix_type = "baij" if set(packages) <= {"petsc", "mumps"} else "aij"

    def has_level(self, level: int) -> bool:
        """Whether there is such a preconditioner, and this PETSc was built with what it needs."""
        if level >= len(PRECONDITIONERS):
            return False
        package = PRECONDITIONERS[level].get(_PACKAGE)
        return package is None or PETSc.Sys.hasExternalPackage(str(package))

    @contextmanager
    def apply(self, level: int, relaxed: bool) -> Iterator[None]:
        """For one run of SNES, with the preconditioner of that `level`."""
        chosen = {
            **_NEWTON,
            **(_RELAXED if relaxed else _PLAIN),
            "pc_type": "asm" if self._ranks > 1 else "bjacobi",
            **PRECONDITIONERS[level],
        }
        with _hold(self._database, chosen, self._overrides):
            try:
                yield
            except PETSc.Error as error:
                # petsc4py wraps what Python raised in a callback, such as Ctrl-C.
                if error.__cause__ is not None:
                    raise error.__cause__ from error.__cause__.__cause__
                if not self._overrides:
                    raise
                cause = str(error).strip().splitlines()[-1].split("] ", 1)[-1]
                raise InputError(
                    f"PETSc failed with these {spell('petsc_options')}: {cause}"
                ) from None
            self._unread = {key for key in self._unread if not PETSc.Options().used(PREFIX + key)}

    def report_unread(self) -> None:
        """Warn, once. Call it after a linear solve, since a preconditioner reads its own late."""
        unread, self._unread = ", ".join(sorted(self._unread)), set()
        if unread:
            warnings.warn(
                f"PETSc did not read {unread} in {spell('petsc_options')}; check the spelling, "
                "and that the solver in use has such an option",
                stacklevel=1,
            )


def fix_rounding() -> AbstractContextManager[None]:
    """For making vectors whose rounding does not depend on where in memory they happen to lie."""
    return _hold(PETSc.Options(), {"vec_mdot_use_gemv": 0}, {})


@contextmanager
def _hold(
    database: Any, defaults: Mapping[str, object], overrides: Mapping[str, object]
) -> Iterator[None]:
    """Put the options in PETSc's database, and leave it afterwards as it was."""
    options = {
        **{key: value for key, value in defaults.items() if key not in database},
        **overrides,
    }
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
