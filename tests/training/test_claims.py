"""Trainings that share a store, and signals."""

import fcntl
import os
import pickle
import shutil
import signal
import time

import numpy as np
import pytest

from dolfinx_repod.parameters.regression import regress
from dolfinx_repod.training.cluster import claims
from dolfinx_repod.training.cluster.claims import Claim
from dolfinx_repod.training.cluster.signals import handle_signal, interrupt_on_termination
from dolfinx_repod.training.cluster.store import Store, digest

NAME = f"snapshot-{digest(1)}"


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "m.h5.snapshots"


def no_locks(*_):
    raise OSError("no locks available")


@pytest.mark.parametrize("locks", [True, False])
@pytest.mark.parametrize("finished", [True, False])
def test_the_last_training_to_finish_removes_the_store(folder, finished, locks, monkeypatch):
    if not locks:
        monkeypatch.setattr(fcntl, "flock", no_locks)
    first, second, store = Claim(folder), Claim(folder), Store(folder)
    store.put(NAME, {"steps": 3})
    first.release(finished)
    assert store.get(NAME) == {"steps": 3}
    second.release(True)
    assert not folder.exists()


def test_a_refused_training_leaves_the_empty_store_of_another(folder):
    first, second = Claim(folder), Claim(folder)
    first.release(False)
    assert folder.is_dir()
    second.release(False)
    assert not folder.exists()


@pytest.mark.parametrize("age, kept", [(60, True), (3600, False)])
def test_a_training_on_another_node_is_known_by_the_age_of_its_mark(folder, age, kept):
    claim, mark = Claim(folder), folder / ".training-elsewhere-0123456789ab"
    Store(folder).put(NAME, {"steps": 3})
    mark.touch()
    os.utime(mark, (time.time() - age,) * 2)
    claim.release(True)
    assert folder.exists() == (folder / f"{NAME}.h5").exists() == kept


def test_a_mark_is_renewed(folder, monkeypatch):
    monkeypatch.setattr(claims, "_RENEWAL", 0.01)
    claim = Claim(folder)
    (mark,) = folder.iterdir()
    os.utime(mark, (0, 0))
    deadline = time.monotonic() + 30
    while not mark.stat().st_mtime:
        assert time.monotonic() < deadline
        time.sleep(0.01)
    claim.release(True)


def test_a_store_outlives_the_removal_of_its_folder(folder):
    store = Store(folder)
    shutil.rmtree(folder)
    store.put(NAME, {"steps": 3})
    assert store.get(NAME) == {"steps": 3}


def test_sigterm_is_ctrl_c_unless_the_caller_handles_it():
    with handle_signal(signal.SIGTERM, signal.SIG_DFL):
        with pytest.raises(KeyboardInterrupt), interrupt_on_termination(parallel=False):
            signal.raise_signal(signal.SIGTERM)
        assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    seen = []
    with (
        handle_signal(signal.SIGTERM, lambda number, _: seen.append(number)),
        interrupt_on_termination(parallel=True),
    ):
        signal.raise_signal(signal.SIGTERM)
    assert seen == [signal.SIGTERM]


def test_a_regression_has_the_same_name_in_another_process():
    """A mesh that moves has one, and its store could not be resumed from."""
    fit = regress(np.linspace(0, 1, 5)[:, None], np.arange(5.0)[:, None])
    assert digest(pickle.loads(pickle.dumps(fit))) == digest(fit)
