"""A rank that fails ends its job, under a real mpirun; nothing else ends differently."""

import shutil
import sys

import pytest

from tests.launch import run

pytest.importorskip("mpi4py")
pytestmark = pytest.mark.skipif(not shutil.which("mpirun"), reason="MPI is not installed")

PACKAGE = """
import os, sys, time
from dolfinx_repod import aborting
aborting._PATIENCE = 0.2
second = aborting.launched_rank() == 1
"""
START = "from mpi4py import MPI\n"
WAIT = "MPI.COMM_WORLD.barrier()\n"
RAISE = "if second: raise KeyError('only' + ' here')\n"
OWN_HOOK = "sys.excepthook = lambda *_: print('my hook', file=sys.stderr)\n"
THREAD = "import threading; threading.Thread(target=time.sleep, args=[99]).start()\n"
PETSC = "from petsc4py import PETSc\n"
needs_monitoring = pytest.mark.skipif(sys.version_info < (3, 12), reason="SystemExit is unseen")


def launch(script, ranks=2, **options):
    return run([sys.executable, "-c", script], ranks, timeout=40, **options)


@pytest.mark.parametrize(
    "script",
    [
        START + PACKAGE + RAISE + WAIT,
        PACKAGE + START + THREAD + RAISE + WAIT,
        PACKAGE + RAISE + START + WAIT,
        PACKAGE + PETSC + RAISE + "PETSc.COMM_WORLD.barrier()",
        PACKAGE + START + RAISE + "MPI.COMM_WORLD.Ibarrier().Wait()\n" + WAIT,
    ],
    ids=["MPI first", "with a thread", "before MPI", "PETSc alone", "a posted barrier"],
)
def test_an_exception_on_one_rank_ends_the_job(script):
    job = launch(script)
    assert job.returncode and "Traceback" in job.stderr and "KeyError: 'only here'" in job.stderr


def test_a_users_hook_runs_and_the_job_still_ends():
    job = launch(PACKAGE + START + OWN_HOOK + RAISE + WAIT)
    assert job.returncode and "my hook" in job.stderr and "Traceback" not in job.stderr


@needs_monitoring
@pytest.mark.parametrize(("leave", "status"), [("sys.exit(3)", 3), ("raise SystemExit('no')", 1)])
def test_a_failing_exit_of_one_rank_ends_the_job(leave, status):
    job = launch(PACKAGE + START + f"if second: print('kept', end=''); {leave}\n" + WAIT)
    assert job.returncode and f"rank 1: failed with status {status}" in job.stderr
    assert "kept" in job.stdout


@needs_monitoring
def test_the_command_explains_a_failure_of_the_second_rank_alone():
    command = "from dolfinx_repod.cli.main import main\nif second: sys.exit(main(['train']))\n"
    job = launch(PACKAGE + command + START + WAIT)
    assert job.returncode and "rank 1: InputError" in job.stderr


def test_ranks_that_fail_together_end_as_usual():
    job = launch(PACKAGE + START + "aborting._PATIENCE = 30\nsys.exit(2)")
    assert (job.returncode, job.stderr) == (2, "")


def test_what_is_no_failure_ends_nothing(tmp_path):
    """A caught exit, a failure that pytest expects, a fork that fails, and a rank that is done."""
    (tmp_path / "test_it.py").write_text("import pytest\n@pytest.mark.xfail\ndef test(): 1 / 0")
    script = """
import contextlib, pytest
if second:
    with contextlib.suppress(SystemExit):
        (lambda: sys.exit(1))()
    assert pytest.main(["test_it.py"]) == 0 and sys.last_traceback
    import multiprocessing
    child = multiprocessing.get_context("fork").Process(target=sys.exit, args=[1])
    child.start(), child.join()
else:
    time.sleep(2)
    print("finished")
"""
    job = launch(PACKAGE + START + script, cwd=tmp_path)
    assert job.returncode == 0 and "finished" in job.stdout, job.stderr


@pytest.mark.skipif(not shutil.which("hydra_pmi_proxy"), reason="other launchers end the farm")
def test_the_other_tasks_of_a_job_farm_finish(tmp_path):
    """The stand-in inherits a lock, whose release shows that it has ended too."""
    script = f"""
import fcntl, subprocess
if second:
    lock, start = open({str(tmp_path / "lock")!r}, "w"), subprocess.Popen
    fcntl.flock(lock, fcntl.LOCK_EX)
    subprocess.Popen = lambda *given, **named: start(*given, **named | dict(stdin=lock))
"""
    job = launch(PACKAGE + script + RAISE + "time.sleep(2.5); print('finished')")
    assert (job.returncode, job.stdout) == (1, "finished\n")
    wait = "import fcntl; fcntl.flock(open('lock'), fcntl.LOCK_EX)"
    launch(wait, None, cwd=tmp_path, check=True)


def test_a_serial_program_ends_as_usual():
    job = launch(PACKAGE + "assert 'mpi4py' not in sys.modules\n" + START + "1 / 0", None)
    assert job.returncode == 1 and job.stderr.endswith("ZeroDivisionError: division by zero\n")
