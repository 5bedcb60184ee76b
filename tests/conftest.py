"""Fixtures for every test, and the switch to `tests.ranks` under mpirun."""

import hashlib
import tempfile
from pathlib import Path

import pytest

try:
    from mpi4py import MPI
except ImportError:
    MPI = None

SHARED = pytest.StashKey[Path]()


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
