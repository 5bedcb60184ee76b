from typing import NamedTuple

from mpi4py import MPI

import pytest

from dolfinx_repod.cli.main import main
from tests.models import burgers_model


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
