from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.cli.main import main
from dolfinx_repod.sources.data.dataset import StatedRuns, gather, read_problem
from tests.models import burgers_model
from tests.sources.data.test_runs import SPEEDS, field


class Result(NamedTuple):
    status: int
    out: str
    err: str

    def find_refused(self, *words, status=2):
        """Check for one line of explanation and nothing else."""
        assert (self.status, self.out, len(self.err.splitlines())) == (status, "", 1), self
        assert all(word in self.err for word in words), self.err


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a `repod` command in this process and in an empty folder, as if there were no mpirun."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(MPI, "COMM_WORLD", MPI.COMM_SELF)
    for name in ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK"):
        monkeypatch.delenv(name, raising=False)

    def call(line):
        capsys.readouterr()
        return Result(main(line.split()), *capsys.readouterr())

    return call


@pytest.fixture
def model(tmp_path):
    """Burgers' model, saved as model.h5."""
    burgers_model().save(tmp_path / "model.h5")
    return burgers_model()


@pytest.fixture
def read(command, monkeypatch):
    """Check that a command reads `field` at `SPEEDS` on the `lines`, and return its problem."""
    found = []

    def fit(mu, u, parameters, fields, periodic=False, domain=None, **coordinates):
        given = gather(StatedRuns(mu, coordinates, u, parameters, fields, domain))
        found[:] = read_problem(given, None, periodic)
        raise repod.NumericalError("stopped")

    def call(line, *lines):
        done = command(f"fit {line} -o m.h5")
        assert done.err.endswith("stopped\n"), done.err
        problem, mu, runs = found
        assert sorted(mu[:, 0]) == pytest.approx(sorted(SPEEDS))
        for row, own in enumerate(runs.lines):
            np.testing.assert_allclose(np.concatenate(own), np.concatenate(lines or own), 1e-6)
            np.testing.assert_allclose(runs.read(row)[..., 0], field(mu[row, 0], *own), 1e-6)
        return problem

    monkeypatch.setattr(repod, "fit", fit)
    return call
