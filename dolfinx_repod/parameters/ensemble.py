"""The parameter sets that a model is to serve, where those fill only a part of their box."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..types import Array
from .designs import pick_farthest

_FEWEST, _MOST_HELD, _MOST_RUNS = 16, 48, 1000
"""Members in all; of those that calibrate, and again of those that validate; and of the rest."""


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Members (n, P), parted at random. Those to `run` start at the centre and then spread out."""

    run: Array
    calibration: Array
    validation: Array

    @classmethod
    def split(cls, mu: Array, unit: Array) -> Ensemble:
        """From the members `mu` (n, P), which lie at `unit` in their box."""
        rows = np.random.default_rng(0).permutation(np.unique(mu, axis=0, return_index=True)[1])
        if len(rows) < _FEWEST:
            raise InputError(
                f"an ensemble needs {_FEWEST} distinct members or more, not {len(rows)}; "
                "solve so few one by one"
            )
        held = min(len(rows) // 4, _MOST_HELD)
        calibration, validation, rest = np.split(rows, [held, 2 * held])
        rest = rest[pick_farthest(unit[rest] - unit.mean(axis=0) + 0.5, _MOST_RUNS)]
        return cls(mu[rest], mu[calibration], mu[validation])
