"""Compile forms into a cache that several processes can share, and that survives a kill."""

from __future__ import annotations

import fcntl
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx

_compiled: set[tuple[str, ...]] = set()


@contextmanager
def _sole_compiler(folder: Path) -> Iterator[None]:
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "lock", "w") as lock:
        with suppress(OSError):  # a file system without locks leaves FFCx to its own waiting
            fcntl.flock(lock, fcntl.LOCK_EX)
            # FFCx would wait for whoever began these files, but that process was killed.
            for source in folder.glob("*.c"):
                if not source.with_suffix(".c.cached").exists():
                    source.unlink()
        yield


def compile_forms(forms: Sequence[Any], comm: MPI.Comm) -> list[Any]:
    """`dolfinx.fem.form` of each. Collective."""
    key = tuple(form.signature() for form in forms)
    folder = Path(dolfinx.jit.get_options()["cache_dir"]) / f"repod-{key[0][:16]}"
    flags = ["-O3", "-g0", "-fno-math-errno"]
    options = {"cache_dir": folder, "timeout": 900, "cffi_extra_compile_args": flags}
    first = comm.rank == 0 and key not in _compiled
    with _sole_compiler(folder) if first else nullcontext():
        compiled = [dolfinx.fem.form(form, jit_options=options) for form in forms]
    _compiled.add(key)
    return compiled
