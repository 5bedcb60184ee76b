"""MPI work sharing: every rank runs the same script, and each task goes to whoever is free."""

from __future__ import annotations

import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..errors import InputError, RepodError

_PATIENCE = 10.0
"""Seconds that a rank which failed alone waits for the others, before it ends the job."""


def _gathered(comm: MPI.Comm, seconds: float = np.inf) -> bool:
    """Wait for every rank without spinning, since a spinning rank slows those that still work."""
    request, start = comm.Ibarrier(), time.monotonic()
    while not request.Test():
        waited = time.monotonic() - start
        if waited > seconds:
            return False
        time.sleep(min(0.005, waited / 10))
    return True


def _portable(error: Exception) -> Exception:
    """The error in a form that can be sent to other ranks."""
    if isinstance(error, RepodError) or type(error).__module__ == "builtins":
        return error
    return RuntimeError(f"{type(error).__name__}: {error}")


class Team:
    """The ranks of `comm`, in groups of `group` that solve one problem together.

    Use it in a `with` block. Every method is collective, and an error on one rank is raised on all.
    """

    def __init__(
        self, comm: MPI.Comm | None = None, group: int = 1, progress: bool = False
    ) -> None:
        self._parent = MPI.COMM_WORLD if comm is None else comm
        self.rank, self.size = self._parent.rank, self._parent.size
        if self.size % group:
            raise InputError(f"ranks_per_solve={group} does not divide the {self.size} ranks")
        self._group_size, self._progress = group, progress and self.rank == 0

    def __enter__(self) -> Team:
        self.comm, self._farewell = self._parent.Dup(), self._parent.Dup()
        self.group = self.comm.Split(self.rank // self._group_size)
        self._counter = MPI.Win.Allocate(8, 8, comm=self.comm) if self.size > 1 else None
        self._threads = threadpool_limits(1)  # also makes results the same for any number of ranks
        self._interrupt = None
        if self.size > 1 and threading.current_thread() is threading.main_thread():
            # Python would see Ctrl-C only after an MPI call that the other ranks never join.
            self._interrupt = signal.signal(signal.SIGINT, signal.SIG_DFL)
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        if error is not None and self.size > 1 and not _gathered(self._farewell, _PATIENCE):
            print(f"rank {self.rank}: {kind.__name__}: {error}", file=sys.stderr, flush=True)
            self.comm.Abort(1)
        self._threads.restore_original_limits()
        if self._interrupt is not None:
            signal.signal(signal.SIGINT, self._interrupt)
        for handle in (self._counter, self.group, self.comm, self._farewell):
            if handle is not None:
                handle.Free()

    def say(self, text: str) -> None:
        if self._progress:
            print(text, file=sys.stderr, flush=True)

    def once(self, function: Callable[[], Any]) -> Any:
        """Rank 0's result of `function`."""
        return self.map(lambda k: function(), [0], on_first=True)[0]

    def _count(self, operation: MPI.Op, amount: int) -> int:
        assert self._counter is not None
        before = np.zeros(1, dtype=np.int64)
        self._counter.Lock(0)
        self._counter.Fetch_and_op(np.array([amount], dtype=np.int64), before, 0, op=operation)
        self._counter.Unlock(0)
        return int(before[0])

    def map(
        self,
        function: Callable[[Any], Any],
        items: Sequence[Any],
        label: str = "",
        grouped: bool = False,
        on_first: bool = False,
    ) -> list[Any]:
        """`function` of each item, on every rank. If `grouped`, all of a group call it together."""
        with tqdm(
            total=len(items),
            desc=label,
            leave=False,
            disable=None if label and self._progress else True,
        ) as bar:
            if self.size == 1:
                return [(function(item), bar.update())[0] for item in items]
            together = self.group if grouped else MPI.COMM_SELF
            if self.rank == 0:
                self._count(MPI.REPLACE, 0)
            _gathered(self.comm)
            results, failure = {}, None
            while self.rank == 0 or not on_first:
                index = together.bcast(self._count(MPI.SUM, 1) if together.rank == 0 else None)
                if index >= len(items):
                    break
                bar.update(index - bar.n)
                try:
                    results[index] = function(items[index])
                except Exception as error:
                    if together.size > 1 and not isinstance(error, RepodError):
                        raise  # the rest of the group may be waiting inside PETSc
                    failure = error
                    self._count(MPI.SUM, len(items))
            _gathered(self.comm)
        failures = self.comm.allgather(failure and _portable(failure))
        if any(failures):
            raise failure or next(filter(None, failures))
        for share in self.comm.allgather(results if together.rank == 0 else {}):
            results.update(share)
        return [results[index] for index in range(len(items))]
