"""VTK and Gmsh read in a process of their own, which lives from the first call to the exit.

A damaged file can crash either. There they also print nothing, and their HDF5 never meets ours.
"""

from __future__ import annotations

import atexit
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...errors import InputError

_children: dict[int, subprocess.Popen] = {}
"""By the parent's number, as a forked process needs its own."""
_lock = threading.Lock()


@atexit.register
def _stop() -> None:
    if child := _children.pop(os.getpid(), None):
        child.kill()
        with suppress(OSError), child:
            pass


def call(path: str, library: str, function: str, *arguments: object) -> Any:
    """The result of a `function` in child/with_`library`.py. Errors name the file `path`."""
    with _lock:
        child = _children.get(os.getpid())
        if child is None or child.poll() is not None:
            _stop()
            server, pipe = Path(__file__).with_name("child") / "serve.py", subprocess.PIPE
            child = _children[os.getpid()] = subprocess.Popen(
                [sys.executable, server], stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL
            )
        assert child.stdin and child.stdout
        try:
            pickle.dump((f"with_{library}", function, arguments), child.stdin)
            child.stdin.flush()
            error, result = pickle.load(child.stdout)
        except BaseException as failure:
            _stop()
            if not isinstance(failure, EOFError | OSError | pickle.UnpicklingError):
                raise
            error = ValueError(f"{library} crashed on it, or ran out of memory")
    if isinstance(error, ImportError):
        raise ModuleNotFoundError(
            f"reading {path} needs {library}, of the extra 'meshes' ({error}). "
            f"Get it with: pip install {library}",
            name=library,
        )
    if error:
        raise InputError(f"cannot read {path}: it is damaged or cut short ({error})")
    return result
