"""End an MPI job when one of its ranks fails, since the others would wait for it for ever.

The work is done as Python shuts down, so `sys.excepthook` and `sys.exit` stay the user's. A program
that runs alone, or whose ranks all fail together, ends as it would without this module.
"""

from __future__ import annotations

import os
import sys
import threading
import time
from contextlib import suppress
from importlib import import_module
from types import CodeType, ModuleType

_PATIENCE = 5.0
"""Seconds that a failed rank waits for the others to fail too, and to finish what they print."""
_STAND_IN = """
import os, select, signal, sys
channel, status = map(int, sys.argv[1:])
hangup = select.poll()
hangup.register(channel, select.POLLHUP)
if not hangup.poll(1000):  # if all ranks have failed, the launcher ends meanwhile
    if child := os.fork():  # MPI_Init spins, and would go on after the launcher has gone
        hangup.poll()
        os.kill(child, signal.SIGKILL)
    else:
        os.nice(19)
        from mpi4py import MPI
        MPI.COMM_WORLD.Abort(status)
"""

_exit_status = 0
_handled: BaseException | None = None


def launched_rank() -> int | None:
    """The rank that mpirun gave this process, found without starting MPI."""
    names = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), None)


def end_job_on_failure() -> None:
    """From now on, an uncaught exception or a non-zero exit of this process ends its MPI job."""
    # atexit would be too late: Python first joins its threads, and PETSc's handler is collective.
    with suppress(RuntimeError):  # Python is shutting down already
        threading._register_atexit(_shut_down, os.getpid())  # type: ignore[attr-defined]
    other_launchers = ("PMI_ID", "SLURM_PROCID", "PALS_RANKID", "ALPS_APP_PE")
    if launched_rank() is not None or any(name in os.environ for name in other_launchers):
        _watch_exit()


def keep_for_abort(error: BaseException) -> None:
    """Keep an error that a command of all ranks has handled, to print if this rank fails alone."""
    global _handled
    _handled = error


def abort(status: int, error: BaseException | None = None) -> None:
    """End every rank of the job, after the traceback of an `error` that is not yet printed."""
    import traceback

    world = sys.modules["mpi4py.MPI"].COMM_WORLD
    cause = f"failed with status {status}, so the job ends"
    try:
        if error is not None:
            traceback.print_exception(error)
            cause = f"{type(error).__name__}: {' '.join(str(error).split())}"
        print(f"rank {world.rank}: {cause}", file=sys.stderr)
        _flush()
        time.sleep(0.2)  # or mpirun may end before it has passed the message on
    finally:
        world.Abort(status)


def _watch_exit() -> None:
    """Python keeps no record of a SystemExit, and only from 3.12 on can one be seen to pass."""
    if sys.version_info < (3, 12):
        return
    monitoring, main = sys.monitoring, threading.main_thread().ident

    def note(code: CodeType, offset: int, error: BaseException) -> None:
        global _exit_status
        if isinstance(error, SystemExit) and threading.get_ident() == main:
            if sys._getframe(1).f_back is None:
                status = error.code
                _exit_status = status % 256 if isinstance(status, int) else int(status is not None)

    for tool in (4, 3):  # the others are set aside for debuggers, profilers and the like
        if monitoring.get_tool(tool) is None:
            monitoring.use_tool_id(tool, __name__)
            monitoring.register_callback(tool, monitoring.events.PY_UNWIND, note)
            monitoring.set_events(tool, monitoring.events.PY_UNWIND)
            return


def _find_status() -> int:
    """The status with which the program is ending."""
    trace = getattr(sys, "last_traceback", None)
    # A prompt leaves tracebacks here that ended nothing, and so does pytest, from inner frames.
    if trace is None or trace.tb_frame.f_back is not None or hasattr(sys, "ps1"):
        return _exit_status
    return _exit_status or (130 if isinstance(sys.last_value, KeyboardInterrupt) else 1)


def _shut_down(process: int) -> None:
    if os.getpid() != process or not (status := _find_status()):  # a fork is no rank
        return
    _flush()
    channel = _find_launcher()
    if "petsc4py.PETSc" in sys.modules or (_handled is not None and channel is not None):
        with suppress(ImportError):  # PETSc has started MPI, or every rank is about to
            import_module("mpi4py.MPI")
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not mpi.Is_initialized():
        if channel is not None:
            _leave_stand_in(channel, status)
    elif not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1 and not _have_all_failed(mpi):
        abort(status, _handled)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):  # it may be None, broken or closed
            stream.flush()


def _have_all_failed(mpi: ModuleType) -> bool:
    """The ranks are counted, since a barrier could be met by one that the program itself posted."""
    from array import array

    count, deadline = array("q", [1]), time.monotonic() + _PATIENCE
    with suppress(mpi.Exception):
        request = mpi.COMM_WORLD.Iallreduce(mpi.IN_PLACE, count)
        while time.monotonic() < deadline:
            if request.Test():
                return count[0] == mpi.COMM_WORLD.size
            time.sleep(0.005)
    return False


def _find_launcher() -> int | None:
    """The socket to MPICH's launcher, if that started this very process as one of several.

    A shell in between may still need the socket for its next command.
    """
    if "PMI_FD" not in os.environ or os.environ.get("PMI_SIZE") == "1":
        return None
    import socket
    import struct

    with suppress(AttributeError, OSError, ValueError):  # only Linux names a socket's peer
        channel = int(os.environ["PMI_FD"])
        with socket.fromfd(channel, socket.AF_UNIX, socket.SOCK_STREAM) as link:
            peer = link.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("3i"))
        if struct.unpack("3i", peer)[0] == os.getppid():
            return channel
    return None


def _leave_stand_in(channel: int, status: int) -> None:
    """Let another process start MPI in this rank's place, and end the job if the others do too.

    MPICH's launcher overlooks a rank that fails before it starts MPI. Ranks that never start it
    are the tasks of a job farm: they finish, and the stand-in ends with the launcher.
    """
    import subprocess

    with suppress(OSError):
        subprocess.Popen(
            [sys.executable, "-c", _STAND_IN, str(channel), str(status)],
            pass_fds=[channel],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
