"""The runner itself: a failure on any rank must reach the summary and the exit status."""

import shutil
import sys

import pytest

from tests import launch

pytest.importorskip("mpi4py")

PRELUDE = "import time, pytest\nfrom mpi4py import MPI\ncomm = MPI.COMM_WORLD\n"
TOGETHER = """
pytestmark = pytest.mark.collective
def test_folders(shared_tmp, tmp_path):
    assert len(set(comm.allgather(shared_tmp))) == 1
    assert len(set(comm.allgather(tmp_path))) == 2
def test_last_rank():
    assert comm.rank == 0
"""
# Each module waits for the other, so they must be on different ranks.
ALONE = """
def test_alone(pytestconfig):
    (pytestconfig.rootpath / f"started-{comm.rank}").touch()
    while len(list(pytestconfig.rootpath.glob("started-*"))) < 2:
        time.sleep(0.01)
    assert comm.rank == 0
"""
STUCK = """
@pytest.mark.collective
def test_stuck():
    assert comm.rank == 0
    comm.barrier()
"""


def run_on_two_ranks(folder, *modules):
    (folder / "tests").mkdir()
    for name in ("__init__.py", "conftest.py", "ranks.py"):
        shutil.copy(launch.ROOT / "tests" / name, folder / "tests")
    shutil.copy(launch.ROOT / "pyproject.toml", folder)
    for index, module in enumerate(modules):
        (folder / "tests" / f"test_{index}.py").write_text(PRELUDE + module)
    command = [sys.executable, "-m", "mpi4py", "-m", "pytest", "--basetemp", folder / "tmp"]
    return launch.run(command, 2, cwd=folder, env={"REPOD_TEST_PATIENCE": 1}, timeout=120)


def test_each_result_is_reported_once(tmp_path):
    result = run_on_two_ranks(tmp_path, TOGETHER, ALONE, ALONE)
    assert result.returncode != 0
    assert result.stdout.count(" 2 failed, 2 passed in ") == 1, result.stdout
    assert result.stdout.count("test session starts") == 1
    assert "failed on rank 1" in result.stdout


def test_a_failure_that_strands_another_rank_ends_the_run(tmp_path):
    result = run_on_two_ranks(tmp_path, STUCK)
    assert result.returncode != 0
    assert "test_stuck on rank 1 alone" in result.stderr
