"""The time that a training or a solve may take.

A grid is chosen on which all the runs should fit. If the work is not done after most of the time,
it is cut off, and the rest of the time finishes what there is.
"""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

from ..errors import spell
from ..parallel import Result
from .cluster.signals import handle_signal
from .source import OutOfTime

_WORKING_SHARE, _FINISHING_SHARE = 0.75, 0.9
"""Work is cut off after the first share of the time, and what can be spared after the second."""


class Clock:
    """Started when made. It interrupts work between `arm` and `stop`, and is then `late`."""

    def __init__(self, minutes: float) -> None:
        self._option, self.late = f"{spell('max_minutes')}={minutes:g}", False
        self._seconds, self._armed = 60 * minutes, False
        self._started, self._worked = time.monotonic(), time.process_time()

    def divide(self, parts: int) -> Clock:
        """A clock that starts now, with one of so many `parts` of the time that is left."""
        clock = Clock(max(self._seconds - self.elapsed(), 0) / 60 / parts)
        clock._option = self._option
        return clock

    @property
    def ceiling(self) -> str:
        """For a message, if the time limits the grid."""
        return f"{self._option} is too short for finer runs"

    def arm(self) -> None:
        self._armed = True

    def elapsed(self) -> float:
        return time.monotonic() - self._started

    def left(self) -> float:
        """The seconds until work is cut off."""
        return self._seconds * (_FINISHING_SHARE if self.late else _WORKING_SHARE) - self.elapsed()

    def measure_load(self) -> float:
        """The seconds that have passed for each one that this process had of a processor."""
        return max(1.0, self.elapsed() / (time.process_time() - self._worked + 1e-3))

    def check(self, comm: MPI.Comm = MPI.COMM_SELF) -> None:
        """Raise `OutOfTime` if the time for work is over: on all of `comm`, or on none."""
        if self._armed and comm.bcast(self.left() <= 0):
            raise OutOfTime

    @contextmanager
    def watch(self, comm: MPI.Comm = MPI.COMM_SELF) -> Iterator[None]:
        """`check` now. A rank that is alone in `comm` is also interrupted anywhere in the block."""
        self.check(comm)
        alone = comm.size == 1 and threading.current_thread() is threading.main_thread()
        is_free = not signal.getitimer(signal.ITIMER_REAL)[0]
        if not (self._armed and alone and is_free and self.left() < 1e8):
            yield
            return
        with handle_signal(signal.SIGALRM, lambda *_: self.check()):
            try:
                signal.setitimer(signal.ITIMER_REAL, max(self.left(), 0) + 1e-3)
                yield
            except Exception:
                self.check()  # a compiler or a user's function may report the alarm as its own
                raise
            finally:
                signal.setitimer(signal.ITIMER_REAL, 0)

    def spare(self, task: Callable[[], Result], comm: MPI.Comm) -> Result | None:
        """Watch a `task` that can be done without. None means that it was late, and cut off."""
        self._armed = True
        try:
            with self.watch(comm):
                return task()
        except OutOfTime:
            if not self.late:
                raise
            return None
        finally:
            self._armed = not self.late

    def stop(self) -> str:
        """Interrupt only what can be spared from now on. Returns the cause, for a message."""
        self._armed, self.late = False, True
        return f"{self._option} is reached"
