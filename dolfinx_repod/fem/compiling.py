"""Compile forms into a cache that many nodes can share, and that survives a kill.

Forms are built in a private folder, which is then renamed. So a folder in the cache is whole and
nobody writes to it, whether or not the file system's locks hold between nodes.
"""

from __future__ import annotations

import fcntl
import secrets
import shutil
import sysconfig
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import ffcx.naming

from ..errors import InputError

_FLAGS = ["-O3", "-g0", "-fno-math-errno"]
"""No flag names a processor, so nodes of different kinds can share a cache, and round alike."""


def compile_forms(forms: Sequence[Any]) -> list[Any]:
    """`dolfinx.fem.form` of each. Collective on the forms' mesh."""
    options = dolfinx.jit.get_options({"cffi_extra_compile_args": _FLAGS})
    # All that FFCx names a module by, or it would add another to a finished folder.
    python = sysconfig.get_config_vars("CFLAGS", "SOABI")
    settings = repr((sorted(ffcx.get_options().items()), _FLAGS, options["cffi_debug"], python))
    cache = options["cache_dir"]
    folder = cache / f"repod-{ffcx.naming.compute_signature(list(forms), settings)}"
    if not _is_whole(folder, forms):
        try:
            cache.mkdir(parents=True, exist_ok=True)
            with open(folder.with_suffix(".lock"), "a") as lock:
                with suppress(OSError):  # the lock only saves others from doing the same work
                    fcntl.flock(lock, fcntl.LOCK_EX)
                if not _is_whole(folder, forms):
                    _build(forms, folder, options)
        except OSError as error:
            raise InputError(
                f"cannot compile forms in {cache}: {error.strerror or error}; "
                "set XDG_CACHE_HOME to a folder that you can write to"
            ) from error
    return [dolfinx.fem.form(form, jit_options={**options, "cache_dir": folder}) for form in forms]


def _is_whole(folder: Path, forms: Sequence[Any]) -> bool:
    """Whether each form has its files, some of which a purge of old files may have taken."""
    count = len({form.signature() for form in forms})
    return all(len(list(folder.glob(kind))) >= count for kind in ("*.c", "*.c.cached", "*.so"))


def _build(forms: Sequence[Any], folder: Path, options: dict[str, Any]) -> None:
    private = folder.with_name(f".partial-{secrets.token_hex(8)}")
    scalars = {"scalar_type": dolfinx.default_scalar_type}
    try:
        for form in forms:
            dolfinx.jit.ffcx_jit(MPI.COMM_SELF, form, scalars, {**options, "cache_dir": private})
        if folder.exists() and not _is_whole(folder, forms):
            shutil.rmtree(folder, ignore_errors=True)
        try:
            private.rename(folder)
        except OSError:
            if not _is_whole(folder, forms):  # or else another node was faster
                raise
    finally:
        shutil.rmtree(private, ignore_errors=True)
