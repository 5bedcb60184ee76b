"""What one solve of the full model gives."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from ..results.batch import SolutionBatch


class Result(NamedTuple):
    """One solution, its worst field's `error`, and each quantity's `errors` by name.

    `miss` says how it falls short of the tolerance, if it does, and `used` by what factor. `floors`
    are those of `add_floors`, and `ill_posed` describes sides.
    """

    member: SolutionBatch
    error: float
    errors: dict[str, float]
    used: float = 0.0
    miss: str = ""
    floors: Mapping[str, float] = {}
    ill_posed: tuple[str, ...] = ()
