"""The error budget: every share of the tolerance, with its reason.

A model's error has four parts: the mesh's, that of the modes left out, the quadrature's and the
map's. They overlap only in part, so their shares need not sum to one.
"""

from __future__ import annotations

from typing import NamedTuple

from ..rounding import round_to_one_digit

DEFAULT_TOLERANCE = 1e-2
"""The aim if none is given and the solutions vary much."""
_LEAST_DEFAULT = 2e-4
"""No default aims lower, since that takes very long at a shock."""
MOTION = 5e-2
"""The default also holds a field's error to this share of its motion, or to twice its own number if
that is more. A field that starts from zero moves by about its own size, so gains nothing by it."""


class Budget(NamedTuple):
    """What each stage may lose: as shares of the tolerance, or after `of` as errors."""

    mesh: float
    modes: float
    quadrature: float
    map: float

    def of(self, tolerance: float) -> Budget:
        return Budget(*(share * tolerance for share in self))


FROM_SOLVES = Budget(mesh=0.58, modes=0.12, quadrature=0.12, map=0.1)
"""Cells are by far the dearest way to lower DG's error, so the mesh gets most of it."""

RUNS, PROJECTION = 0.5, 0.25
"""With finite volumes, the mesh's share is split: the run's own error, and the size of the highest
modes of its projection, which is about twice what the projection loses.
"""

REFERENCE = 0.25
"""The error of the runs that judge a model. It counts against the model, so it must be small."""

FIT = Budget(mesh=0.6, modes=0.1, quadrature=0.0, map=0.1)
"""With no residual to assemble, a further mode costs next to nothing."""
FROM_DATA = Budget(mesh=0.6, modes=0.3, quadrature=0.3, map=0.1)
"""Each mode needs test functions and sampled cells, so fewer are kept than in a fit."""
OUTLIER_CHECK = FIT._replace(mesh=1.0)
"""A model that only has to show a run which misses by many times the tolerance."""

DATA_SHARE = 0.5
"""What `FROM_DATA` shares out. The rest is for the gaps between snapshots, which we cannot fill."""

MARGIN = 0.85
"""Training aims under this share, since the error is measured at few parameters."""

ACCEPTED = 0.92
"""A model up to this share is validated before a finer mesh is tried, which solves all again."""

FINER, MORE_RUNS = 0.9, 0.8
"""A finer space must cut the error to the first share. More runs must cut the reduction's to the
second, at the first or the second try."""

RUNS_TO_JUDGE = 8
"""With fewer runs for each parameter, a regression's error may still rise with more of them."""

MESH_ENOUGH = 1.25
"""A mesh is kept within this factor of its own share: the reduction may still fit the rest."""

REDUCTION_ENOUGH = 0.2
"""Under this share, more samples or modes would hardly lower the whole error."""

SOLVE = 0.6
"""The mesh's share in a lone solve, whose error is measured at its own parameter."""

NEWTON = 1e-3
"""A residual of this share leaves an error of a few hundredths of the tolerance."""
CHECK_TIGHTER = 3
"""The full solves of `check` are this many times more accurate than the model that they judge."""


def default_target(variation: float) -> float:
    """The error to aim at if no tolerance is given, so that a small wave is not lost."""
    return min(max(float(f"{variation / 10:.1e}"), _LEAST_DEFAULT), DEFAULT_TOLERANCE)


def choose_precision(tolerance: float) -> float:
    """The residual at which Newton's method stops; rounded, so that a store knows it again."""
    return round_to_one_digit(NEWTON * tolerance)
