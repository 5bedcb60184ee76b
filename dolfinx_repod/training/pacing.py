"""The finest grid that there is time for, from the speed of a few runs on coarse ones."""

from __future__ import annotations

import math
import time
from contextlib import suppress

import numpy as np

from ..errors import NumericalError
from ..types import Array
from .workspace import Workspace

_RUNS = {False: 12, True: 120}
"""A lone solve, and a training, take about as long as this many runs on their finest grid."""
_FEWEST_CELLS = 32
_MEASURABLE = 0.03
"""A difference of so many seconds between two runs is more than noise."""


def find_affordable_cells(work: Workspace, mu: Array, updates: float) -> int:
    """For a training that looks at the parameters `mu` (n, P) first, or a solve at one.

    It is collective. Short runs understate the speed, which matters only below so many `updates`.
    """
    runs, end = work.runs, np.ones((1, len(work.law.problem.domain.bounds)))

    def time_run(cells: int) -> float:
        started = time.process_time()
        with suppress(NumericalError):
            runs.read(mu[0], cells, end)
        return time.process_time() - started

    def find() -> int:
        cells = _FEWEST_CELLS
        time_run(cells // 2)  # this one loads the code
        before = time_run(cells // 2)
        while True:
            seconds, allowed = time_run(cells), work.clock.left() / work.clock.measure_load()
            allowed *= work.team.size / _RUNS[len(mu) > 1]
            coarse, fine = (runs.count_updates(n, work.scales) for n in (cells // 2, cells))
            # Setting up a run can take longer than a short one, so the difference counts.
            is_clear = seconds - before > max(_MEASURABLE, before / 2)
            speed = (fine - coarse) / (seconds - before) if is_clear else fine / (seconds + 1e-6)
            affordable = fine + speed * (allowed - seconds)
            most = runs.most_cells(affordable, work.scales)
            if most >= runs.finest:
                return runs.finest
            if is_clear or affordable > updates or seconds > allowed:
                # It is rounded, so that a run that resumes from a store mostly chooses the same.
                return int(2 ** (int(3 * math.log2(max(most, _FEWEST_CELLS))) / 3))
            cells, before = 2 * cells, seconds

    return runs.finest if work.clock.left() == math.inf else work.team.once(find)
