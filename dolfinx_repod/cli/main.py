"""Run a command, and turn whatever goes wrong into one line and an exit status."""

from __future__ import annotations

import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from importlib import import_module

from ..aborting import keep_for_abort, launched_rank
from ..errors import AccuracyWarning, InputError, RepodError, use_spellings
from ..training.cluster.signals import handle_signal, interrupt_on_termination
from .arguments import FLAGS, parser
from .console import first_rank_speaks, say

_COLLECTIVE = ("train", "solve")
"""The commands that all ranks run together, as they do `fit --mpi`. In the others each process does
its own, as a job farm needs."""
_MODULES = {
    **dict.fromkeys(_COLLECTIVE, "offline"),
    **dict.fromkeys(("query", "info", "plot"), "online"),
    **dict.fromkeys(("design", "suggest"), "planning"),
    "fit": "fitting",
}


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status: 1 for a numerical failure, 2 for a user's mistake, 130 if interrupted."""
    argv = sys.argv[1:] if argv is None else argv
    collective = bool(argv) and (argv[0] in _COLLECTIVE or (argv[0] == "fit" and "--mpi" in argv))
    parallel = collective and launched_rank() is not None
    with warnings.catch_warnings(), interrupt_on_termination(parallel), ExitStack() as stack:
        stack.enter_context(use_spellings(FLAGS))
        if collective:
            stack.enter_context(first_rank_speaks())
        if parallel:
            # Die at once: a rank that unwound normally would leave the others waiting in MPI.
            stack.enter_context(handle_signal(signal.SIGINT, signal.SIG_DFL))
        warnings.simplefilter("always", AccuracyWarning)
        warnings.showwarning = _show_warning
        try:
            status = _run(argv)
            sys.stdout.flush()
            return status
        except SystemExit as leaving:  # --help and --version
            return int(leaving.code or 0)
        except BrokenPipeError:
            # The reader has left, and Python would complain again when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141  # 128 + SIGPIPE, as a shell reports it
        except (Exception, KeyboardInterrupt) as error:
            status, message = _explain(error)
            say(message)
            if parallel:  # only the first rank has spoken
                keep_for_abort(error)
            return status


def _run(argv: Sequence[str]) -> int:
    arguments = parser().parse_args(argv)
    # Each command imports only what it needs, since a query takes less time than most imports.
    module = import_module(f".{_MODULES[arguments.command]}", __package__)
    return getattr(module, arguments.command)(arguments)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    say(f"warning: {message}")


def _explain(error: BaseException) -> tuple[int, str]:
    # PETSc wraps what is raised in its callbacks.
    if any(isinstance(e, KeyboardInterrupt) for e in (error, error.__cause__, error.__context__)):
        return 130, "interrupted"
    if isinstance(error, InputError | ModuleNotFoundError):
        return 2, f"error: {error}"
    if isinstance(error, RepodError):
        return 1, f"error: {error}"
    if isinstance(error, MemoryError):
        return 1, f"error: there is not enough memory. {error}"
    import traceback

    last = traceback.extract_tb(error.__traceback__)[-1]
    place = f"{os.path.basename(last.filename)}, line {last.lineno}"
    return 1, f"unexpected {type(error).__name__} in {place}: {error}"
