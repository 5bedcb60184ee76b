"""Messages to the user: one line each, and from one rank of those that work together."""

from __future__ import annotations

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from contextvars import ContextVar

from ..aborting import launched_rank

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


def say(message: str) -> None:
    if not _collective.get() or rank() == 0:
        # One write, so that the lines of tasks that share a log do not mix.
        print(f"repod: {' '.join(message.split())}\n", end="", file=sys.stderr, flush=True)
