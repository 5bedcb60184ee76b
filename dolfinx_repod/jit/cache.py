"""The cache of all machine code: Numba's functions, generated kernels and FFCx's forms.

An entry is one file, named by a digest of all that its code was made from. It is written whole and
then renamed, and opens with a digest of its name and contents. So nodes share a folder without
locks, and an entry that is damaged or cannot be written is only compiled again.
"""

from __future__ import annotations

import hashlib
import os
import platform
import secrets
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from llvmlite import binding


class Entry:
    """The place of some code of a `kind`, made by this Python and processor from `ingredients`.

    The ingredients are told apart by their `repr`.
    """

    def __init__(self, kind: str, *ingredients: object, folder: Path | None = None) -> None:
        key = hashlib.sha256(repr((_describe_machine(), ingredients)).encode()).hexdigest()
        self.name = f"{kind}_{key[:32]}"
        if folder is None:
            home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
            folder = Path(home, "dolfinx_repod")
        self._path = folder / f"{self.name}.bin"

    def read(self) -> bytes | None:
        """What was written, if it is there and whole."""
        with suppress(OSError):
            if self._path.is_file():
                digest, _, contents = self._path.read_bytes().partition(b"\n")
                if digest == self._digest(contents):
                    return contents
        return None

    def write(self, contents: bytes) -> None:
        """Keep the contents, if the folder allows it."""
        partial = self._path.with_name(f".partial-{secrets.token_hex(8)}")
        with suppress(OSError):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            try:
                partial.write_bytes(self._digest(contents) + b"\n" + contents)
                partial.replace(self._path)
            finally:
                partial.unlink(missing_ok=True)

    def _digest(self, contents: bytes) -> bytes:
        return hashlib.sha256(self.name.encode() + contents).hexdigest().encode()


@cache
def _describe_machine() -> tuple[str, ...]:
    features = ""
    with suppress(RuntimeError):  # LLVM cannot list them for every processor
        features = ",".join(sorted(binding.get_host_cpu_features().flatten().split(",")))
    processor = binding.get_process_triple(), binding.get_host_cpu_name(), features
    return sys.version, *platform.libc_ver(), *processor
