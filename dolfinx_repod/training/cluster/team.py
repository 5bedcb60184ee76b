"""MPI work sharing: every rank runs the same script, and each task goes to whoever is free."""

from __future__ import annotations

import pickle
import signal
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np
from threadpoolctl import threadpool_limits

from ...aborting import abort
from ...errors import InputError, spell
from ...parallel import Item, Result
from .progress import Progress
from .signals import handle_signal, interrupt_on_termination

_PATIENCE = 10.0
"""Seconds that a rank which failed alone waits for the others, before it ends the job."""
_MANY = 4
"""From this many ranks on several nodes, it pays to keep one free to hand out tasks."""


def _wait_for_all(comm: MPI.Comm, seconds: float = np.inf) -> bool:
    """Wait for every rank without spinning, since a spinning rank slows those that still work."""
    request, start = comm.Ibarrier(), time.monotonic()
    while not request.Test():
        waited = time.monotonic() - start
        if waited > seconds:
            return False
        time.sleep(min(0.005, waited / 10))
    return True


def _portable(error: BaseException) -> BaseException:
    """The error in a form that can be sent to other ranks."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def _raise_first(comm: MPI.Comm, error: BaseException | None) -> None:
    """Raise on every rank the error of the first rank that has one."""
    for rank, sent in enumerate(comm.allgather(None if error is None else _portable(error))):
        if sent is not None:
            raise error if error is not None and rank == comm.rank else sent


def _meet(comm: MPI.Comm, error: BaseException | None) -> None:
    """Wait for every rank; one that has failed does not wait for long."""
    if error is None:
        _wait_for_all(comm)
    elif not _wait_for_all(comm, _PATIENCE):
        abort(2 if isinstance(error, InputError) else 1, error)


class _Counter:
    """A number on rank 0 that any rank can change."""

    def __init__(self, comm: Any) -> None:
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        self.in_shared_memory = node.size == comm.size
        node.Free()
        self._window = MPI.Win.Allocate(8, 8, comm=comm)
        # Asking for a lock would wait until rank 0 next calls MPI, which is after its own task.
        self._window.Lock_all(MPI.MODE_NOCHECK)

    def change(self, operation: MPI.Op, amount: int) -> int:
        """The number before the change."""
        operand, before = np.array([amount], dtype=np.int64), np.zeros(1, dtype=np.int64)
        self._window.Fetch_and_op(operand, before, 0, op=operation)
        self._window.Flush(0)
        return int(before[0])

    def close(self) -> None:
        self._window.Unlock_all()
        self._window.Free()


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
            raise InputError(
                f"{spell('ranks_per_solve')}={group} does not divide the {self.size} ranks"
            )
        self._group_size, self._progress = group, Progress(progress and self.rank == 0)

    def __enter__(self) -> Team:
        self.comm, self._farewell = self._parent.Dup(), self._parent.Dup()
        self._peers = self.comm.Split(self.rank // self._group_size)
        # A group of all is the caller's communicator, so what is built on it outlives the team.
        self.group = self._parent if self._group_size == self.size else self._peers.Dup()
        self._counter = _Counter(self.comm) if self.size > 1 else None
        self._threads = threadpool_limits(1)  # also makes results the same for any number of ranks
        self._held = ExitStack()
        self._held.enter_context(interrupt_on_termination(MPI.COMM_WORLD.size > 1))
        self._held.enter_context(self._progress.running())
        if self.size > 1:
            # Python would see Ctrl-C only after an MPI call that the other ranks never join.
            self._held.enter_context(handle_signal(signal.SIGINT, signal.SIG_DFL))
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        _meet(self._farewell, error)
        try:
            _raise_first(self._farewell, error)
        finally:
            self._close()

    def _close(self) -> None:
        self._threads.restore_original_limits()
        self._held.close()
        if self._counter is not None:
            self._counter.close()
        for comm in (self.group, self._peers, self.comm, self._farewell):
            if comm is not self._parent:
                comm.Free()

    def say(self, text: str) -> None:
        self._progress.say(text)

    def once(self, function: Callable[[], Result], label: str = "") -> Result:
        """Rank 0's result of `function`."""
        return self.map(lambda k: function(), [0], label, on_first=True)[0]

    def map(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        label: str = "",
        grouped: bool = False,
        on_first: bool = False,
    ) -> list[Result]:
        """`function` of each item, on every rank. If `grouped`, all of a group call it together."""
        counter, show = self._counter, partial(self._progress.show, label)
        if counter is None:
            return [(show(k, len(items)), function(item))[1] for k, item in enumerate(items)]
        together = self._peers if grouped else MPI.COMM_SELF
        if self.rank == 0:
            counter.change(MPI.REPLACE, 0)
        _wait_for_all(self.comm)
        works = self.rank == 0 if on_first else not self._only_serves(together)
        results, failure = {}, None
        while works and failure is None:
            index = together.bcast(counter.change(MPI.SUM, 1) if together.rank == 0 else None)
            if index >= len(items):
                break
            show(index, len(items))
            try:
                results[index] = function(items[index])
                error = None
            except Exception as raised:
                error = raised
            _meet(together, error)  # the rest of the group may be waiting inside PETSc
            try:
                _raise_first(together, error)
            except Exception as raised:
                failure = raised
                counter.change(MPI.SUM, len(items))
        _wait_for_all(self.comm)
        _raise_first(self.comm, failure)
        for share in self.comm.allgather(results if together.rank == 0 else {}):
            results.update(share)
        return [results[index] for index in range(len(items))]

    def _only_serves(self, together: MPI.Comm) -> bool:
        """Across a network the counter may answer only while rank 0 is inside MPI."""
        assert self._counter is not None
        distant = not self._counter.in_shared_memory and self.size >= _MANY
        return distant and self.rank == 0 and together.size == 1
