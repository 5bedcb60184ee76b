"""One model in several threads, and sent to other processes."""

import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import dolfinx_repod as repod
from tests.launch import run
from tests.models import burgers_model, burgers_path
from tests.results import made_up

MUS = np.random.default_rng(0).uniform([1.0, 0.25], [1.3, 0.35], (8, 2))

POOL = """
import multiprocessing, sys
from concurrent.futures import ProcessPoolExecutor
import numpy as np
import dolfinx_repod as repod

model, mus = repod.load(sys.argv[1]), np.load(sys.argv[2])
with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
    solutions = list(pool.map(model.solve, mus))
np.save(sys.argv[2], [[s["u"].max(0.7), s.error_estimate] for s in solutions])
"""


def outputs(solution):
    u = solution["u"]
    return np.r_[
        u(0.6, [0.1, 0.5]), u.max(0.7), u.integral(), u.jacobian(0.1, 0.3), solution.error_estimate
    ]


def test_threads_share_a_model_from_its_first_use():
    model, barrier = repod.load(burgers_path()), threading.Barrier(4, timeout=60)

    def work(mu):
        barrier.wait()
        return outputs(model.solve(mu))

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(work, MUS))
    finally:
        sys.setswitchinterval(interval)
    assert np.allclose(found, [outputs(burgers_model().solve(mu)) for mu in MUS], rtol=1e-9)


def test_a_model_goes_to_workers_and_solutions_come_back(tmp_path):
    np.save(tmp_path / "data.npy", MUS[:2])
    result = run([sys.executable, "-c", POOL, str(burgers_path()), str(tmp_path / "data.npy")])
    assert result.returncode == 0, result.stderr
    here = burgers_model().solve(MUS[:2])
    assert np.allclose(np.load(tmp_path / "data.npy").T, [here["u"].max(0.7), here.error_estimate])


def test_a_row_and_a_used_quantity_survive_pickling():
    row = burgers_model().solve(MUS).row(3)
    assert np.allclose(outputs(pickle.loads(pickle.dumps(row))), outputs(row), rtol=1e-9)
    energy = made_up.solution(separate=True)["energy"]
    before = energy.max(1.0)
    assert pickle.loads(pickle.dumps(energy)).max(1.0) == before
