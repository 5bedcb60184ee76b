"""Start programs from a test, outside the MPI job that pytest itself may be part of."""

import os
import subprocess
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

# A child that inherits these tries to join its parent's job.
_MPI_VARIABLES = ("PMI_", "PMIX_", "HYDRA_", "HYDI_", "MPI_LOCAL", "MPIR_CVAR_", "OMPI_", "PRTE_")


def environment(changes=None):
    """This process's variables without MPI's, and with the checkout importable.

    A value of None in `changes` removes a variable.
    """
    variables = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(_MPI_VARIABLES) or name.startswith("OMPI_ALLOW_")
    }
    paths = [str(ROOT), variables.get("PYTHONPATH")]
    variables["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    variables.pop("PYTHONDONTWRITEBYTECODE", None)  # or each program compiles the package again
    variables.update(changes or {})
    return {name: str(value) for name, value in variables.items() if value is not None}


@contextmanager
def start(command, ranks=None, *, cwd=None, env=None, **options):
    """Yield a `Popen` with text pipes, under its own mpirun if `ranks` is given.

    Whatever still runs when the block ends is stopped. `options` go to `Popen`.
    """
    launcher = [] if ranks is None else ["mpirun", "-n", ranks]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    arguments = [str(word) for word in (*launcher, *command)]
    options = {"text": True, **pipes, **options}
    with subprocess.Popen(arguments, cwd=cwd, env=environment(env), **options) as process:
        try:
            yield process
        finally:
            stop(process)


def stop(process):
    """End a process, first in a way that lets mpirun end its ranks."""
    process.terminate()
    try:
        process.wait(5)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def run(command, ranks=None, *, timeout=600, check=False, **options):
    """Run to the end and return the `CompletedProcess`; `options` are those of `start`.

    The test fails with the program's output on a timeout or, with `check`, a non-zero status.
    """
    with start(command, ranks, **options) as process:
        try:
            stdout, stderr = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired as error:
            output = b"\n".join(filter(None, [error.stdout, error.stderr])).decode(errors="replace")
            raise AssertionError(f"{process.args} ran past {timeout} s:\n{output}") from None
    if check and process.returncode:
        raise AssertionError(f"{process.args} exited {process.returncode}:\n{stdout}\n{stderr}")
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)
