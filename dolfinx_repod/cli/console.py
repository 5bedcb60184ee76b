"""The ranks that run a command together, and its messages: one line each, from one of them."""

from __future__ import annotations

import io
import signal
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from contextvars import ContextVar
from typing import TYPE_CHECKING

from ..aborting import launched_rank
from ..errors import InputError

if TYPE_CHECKING:
    from ..training.cluster.team import Team

_collective = ContextVar("collective", default=False)


def rank() -> int:
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None and mpi.Is_initialized():
        return mpi.COMM_WORLD.rank
    return launched_rank() or 0


@contextmanager
def first_rank_speaks() -> Iterator[None]:
    """For a command that all ranks run together, and which has the same to say on each."""
    token = _collective.set(True)
    try:
        with redirect_stdout(io.StringIO()) if launched_rank() else nullcontext():
            yield
    finally:
        _collective.reset(token)


@contextmanager
def open_team(arguments: Namespace) -> Iterator[Team]:
    """All ranks, so that an error on any of them is raised on all."""
    from ..training.cluster.team import Team

    # PETSc's own handler reports a crash when the output is piped to a reader that leaves.
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)
    with Team() as team:
        task = [getattr(arguments, name, None) for name in ("case", "output", "mu", "params")]
        if len(set(team.comm.allgather(repr(task)))) > 1:
            raise InputError(
                f"the ranks of one MPI job share one {arguments.command}, but got different "
                "arguments; start each task as a job of its own"
            )
        yield team


def say(message: str) -> None:
    if not _collective.get() or rank() == 0:
        # One write, so that the lines of tasks that share a log do not mix.
        print(f"repod: {' '.join(message.split())}\n", end="", file=sys.stderr, flush=True)
