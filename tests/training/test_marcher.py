"""The public marcher, against exact solutions at physical points."""

import sys

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.cases import burgers, exact, ramp
from tests.launch import run


def measure(found, truth):
    assert found.shape == truth.shape
    return np.abs(found - truth).sum() / np.abs(truth).sum()


def test_a_run_converges_at_points_that_broadcast():
    marcher, mu = repod.Marcher(burgers.law), np.array([1.1, 0.3])
    x, t = np.random.default_rng(0).random((2, 150)) * [[1], [0.8]]
    truth = exact.burgers(mu, x[:, None], t)
    coarse, fine = (measure(marcher.run(mu, x[:, None], t, cells=n), truth) for n in (100, 400))
    assert fine < coarse / 3 and fine < 2e-3


def test_a_run_on_a_shape_is_read_in_physical_coordinates():
    marcher, mu = repod.Marcher(ramp.law), ramp.law.bounds.mean(axis=1)
    x, y = np.random.default_rng(0).uniform((0, 0.3), (1.5, 1.2), (2000, 2)).T
    assert measure(marcher.run(mu, x, y, cells=48), exact.ramp(mu, x, y)) < 1e-2
    with pytest.raises(repod.InputError, match="outside the domain"):
        marcher.run(mu, 1.4, 0.01, cells=48)


@pytest.mark.parametrize(
    ("mu", "cells", "message"),
    [
        ([1.1, 0.3], 10**7, "at most"),
        ([[1.1, 0.3]] * 2, 50, "one parameter"),
        ([1, 0.3], 0, "cells"),
    ],
)
def test_a_mistake_is_named(mu, cells, message):
    with pytest.raises(repod.InputError, match=message):
        repod.Marcher(burgers.law).run(mu, 0.5, 0.5, cells=cells)


def test_one_rank_of_a_job_may_march_while_the_other_waits():
    script = """
from mpi4py import MPI
import dolfinx_repod as repod
if MPI.COMM_WORLD.rank == 0:
    from dolfinx_repod.cases.burgers import law
    print(repod.Marcher(law).run([1.1, 0.3], 0.1, 0.5, cells=100)[0])
MPI.COMM_WORLD.Barrier()
"""
    printed = run([sys.executable, "-c", script], 2, check=True, timeout=120).stdout
    assert float(printed) == pytest.approx(exact.burgers([1.1, 0.3], 0.1, 0.5)[0], rel=1e-3)
