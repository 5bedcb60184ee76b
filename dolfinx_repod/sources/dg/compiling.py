"""Compile forms with FFCx, and keep them in the cache of `jit.cache`.

FFCx waits for, and then trusts, whatever it finds in its folder. So it only ever gets a folder of
this process's own, into which a checked entry of the shared cache is unpacked.
"""

from __future__ import annotations

import os
import pickle
import shlex
import subprocess
import sysconfig
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from mpi4py import MPI

import basix
import cffi
import dolfinx
import ffcx.naming
import numpy as np
import ufl

from ...errors import InputError
from ...jit.cache import Entry
from ...jit.sources import digest_sources

_FLAGS = ["-O3", "-g0", "-fno-math-errno"]
"""No flag names a processor, so that nodes of different kinds round as nearly alike as they can."""


def compile_forms(forms: Sequence[ufl.Form]) -> list[dolfinx.fem.Form]:
    """`dolfinx.fem.form` of each. Collective on the forms' mesh."""
    options = dolfinx.jit.get_options({"cffi_extra_compile_args": _FLAGS})
    shared = options.pop("cache_dir")
    entry = Entry(
        "forms",
        ffcx.naming.compute_signature(list(forms), ""),
        (sorted(ffcx.get_options().items()), sorted(options.items()), digest_sources(__name__)),
        [library.__version__ for library in (dolfinx, basix, ufl, cffi, np)],
        _describe_compiler(),
        folder=shared,
    )
    folder = options["cache_dir"] = Path(_make_scratch(shared, os.getpid()).name, entry.name)
    if (contents := entry.read()) is not None:
        _unpack(contents, folder)
    else:
        for form in forms:
            scalars = {"scalar_type": dolfinx.default_scalar_type}
            dolfinx.jit.ffcx_jit(MPI.COMM_SELF, form, scalars, options)
        entry.write(_pack(folder))
    return [dolfinx.fem.form(form, jit_options=options) for form in forms]


def _pack(folder: Path) -> bytes:
    """The libraries. Of the sources and logs, FFCx asks only that they exist."""
    files = {path.name: b"" for kind in ("*.c", "*.c.cached") for path in folder.glob(kind)}
    return pickle.dumps(files | {path.name: path.read_bytes() for path in folder.glob("*.so")})


def _unpack(contents: bytes, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, data in pickle.loads(contents).items():
        if not (folder / name).exists():  # to write over a loaded library would crash
            (folder / name).write_bytes(data)


@cache
def _make_scratch(shared: Path, process: int) -> TemporaryDirectory[str]:
    """A folder that lasts as long as the `process`, and from which libraries may be loaded."""
    for parent in (None, shared):
        with suppress(OSError):
            if parent is not None:
                parent.mkdir(parents=True, exist_ok=True)
            scratch = TemporaryDirectory(prefix="repod-", dir=parent, ignore_cleanup_errors=True)
            if not os.statvfs(scratch.name).f_flag & getattr(os, "ST_NOEXEC", 0):
                return scratch
            scratch.cleanup()
    raise InputError("cannot compile forms; set TMPDIR to a folder that allows writing and running")


def _describe_compiler() -> list[str]:
    """The compiler and flags that cffi will use: Python's own, and those of the environment."""
    names = ("CC", "CFLAGS", "CPPFLAGS", "LDSHARED", "LDFLAGS")
    settings = [f"{sysconfig.get_config_var(name)} {os.environ.get(name)}" for name in names]
    return [*settings, _ask_version(os.environ.get("CC") or sysconfig.get_config_var("CC"))]


@cache
def _ask_version(compiler: str) -> str:
    with suppress(OSError):  # FFCx will say that it is missing
        command = [*shlex.split(compiler), "--version"]
        return subprocess.run(command, capture_output=True, text=True).stdout.partition("\n")[0]
    return ""
