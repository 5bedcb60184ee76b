"""Fixtures for every test, and the switch to `tests.ranks` under mpirun."""

import gc
import hashlib
import re
import tempfile
from pathlib import Path

import pytest

try:
    from mpi4py import MPI
except ImportError:
    MPI = None

SHARED = pytest.StashKey[Path]()
# Python's message or the package's, also where a test passes it on from a subprocess.
NO_DOLFINX = re.compile(
    r"^E .*(No module named '(dolfinx|ffcx|petsc4py)'|(dolfinx|ffcx|petsc4py) is not installed)",
    re.MULTILINE,
)


def pytest_addoption(parser):
    parser.addoption(
        "--without-dolfinx", action="store_true", help="skip what fails for want of dolfinx"
    )


def _skip_for_want_of_dolfinx(report, node):
    """Without the flag it stays a failure, so that a broken installation does not pass."""
    if report.failed and node.config.option.without_dolfinx:
        if NO_DOLFINX.search(report.longreprtext):
            report.outcome, report.longrepr = "skipped", (str(node.path), 0, "needs dolfinx")
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _skip_for_want_of_dolfinx((yield), item)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _skip_for_want_of_dolfinx((yield), collector)


def pytest_collection_finish():
    """The collector would spend a tenth of the run on what the tests import, which never dies."""
    gc.freeze()
    gc.set_threshold(10_000)


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    if MPI is None or MPI.COMM_WORLD.size == 1:
        return
    from tests.ranks import Ranks

    # A communicator of its own keeps the runner's messages apart from those of a failing test.
    comm = MPI.COMM_WORLD.Dup()
    parent = config.option.basetemp
    if parent:
        Path(parent).mkdir(parents=True, exist_ok=True)
    made = tempfile.mkdtemp(prefix="pytest-ranks-", dir=parent) if comm.rank == 0 else None
    folder = config.stash[SHARED] = Path(comm.bcast(made)).resolve()
    config.option.basetemp = folder / f"rank-{comm.rank}"
    if comm.rank:
        # As for xdist's workers, pytest then leaves its cache and XML report to rank 0.
        config.workerinput = {}
    config.pluginmanager.register(Ranks(comm, folder))


@pytest.fixture
def shared_tmp(request, tmp_path):
    """A new directory that is the same on all ranks; `tmp_path` is each rank's own."""
    parent = request.config.stash.get(SHARED, tmp_path)
    path = parent / f"shared-{hashlib.sha256(request.node.nodeid.encode()).hexdigest()[:16]}"
    path.mkdir(exist_ok=True)
    return path
