"""The time that a training or a solve may take."""

from __future__ import annotations

import time

from mpi4py import MPI

from ..errors import spell
from .source import OutOfTime

_WORKING_SHARE = 0.75
"""Work is cut off after this share of the time. The rest finishes and validates what there is."""


class Clock:
    """Started when made. It interrupts work between `arm` and `stop`, and is then `late`."""

    def __init__(self, minutes: float) -> None:
        self._minutes, self._armed, self.late = minutes, False, False
        self._started = time.monotonic()

    def arm(self) -> None:
        self._armed = True

    def elapsed(self) -> float:
        return time.monotonic() - self._started

    def check(self, comm: MPI.Comm = MPI.COMM_SELF) -> None:
        """Raise `OutOfTime` if the time for work is over: on all of `comm`, or on none."""
        if self._armed and comm.bcast(self.elapsed() > 60 * _WORKING_SHARE * self._minutes):
            raise OutOfTime

    def stop(self) -> str:
        """Interrupt nothing more. Returns the cause, for a message."""
        self._armed, self.late = False, True
        return f"{spell('max_minutes')}={self._minutes:g} is reached"
