"""Trained models that several test modules share. Each is trained once, by whoever asks first."""

import fcntl
import hashlib
import os
import tempfile
from functools import cache
from pathlib import Path

from mpi4py import MPI

import dolfinx_repod as repod

ALONE = {"comm": MPI.COMM_SELF, "progress": False}


@cache
def _folder():
    """Named after the source, so that a change to the package never meets an old model."""
    state = hashlib.sha256(Path(__file__).read_bytes())
    for path in sorted(Path(repod.__file__).parent.rglob("*.py")):
        state.update(path.read_bytes())
    folder = Path(tempfile.gettempdir()) / f"repod-tests-{os.getuid()}-{state.hexdigest()[:16]}"
    folder.mkdir(exist_ok=True)
    return folder


@cache
def burgers_path():
    from dolfinx_repod.cases.burgers import law

    path = _folder() / "burgers.h5"
    with open(path.with_suffix(".lock"), "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            repod.train(law, 3e-3, **ALONE).save(path)
    return path


@cache
def burgers_model():
    return repod.load(burgers_path())
