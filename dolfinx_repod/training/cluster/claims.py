"""A temporary store that several trainings may share: the last one to finish removes it.

Each training keeps a mark in the folder. On its own node, the mark's lock tells whether it still
runs. Locks may not reach other nodes, so there the mark's age tells.
"""

from __future__ import annotations

import fcntl
import os
import platform
import secrets
import threading
from contextlib import suppress
from pathlib import Path

from ...storage.container import PathLike
from .store import discard, make_folder

_RENEWAL = 30.0
"""Seconds between two touches of a mark."""
_EXPIRY = 900.0
"""Seconds after which a mark is a killed run's. A long factorisation can delay a touch."""


class Claim:
    """This process's use of `folder`, until `release`."""

    def __init__(self, folder: PathLike) -> None:
        self._folder = make_folder(folder)
        self._node = f".training-{platform.node()}"
        self._mark = self._folder / f"{self._node}-{secrets.token_hex(6)}"
        self._file = open(self._mark, "w")
        with suppress(OSError):  # a file system without locks
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        self._released = threading.Event()
        self._renewing = threading.Thread(target=self._renew, daemon=True)
        self._renewing.start()

    def _renew(self) -> None:
        while not self._released.wait(_RENEWAL):
            with suppress(OSError):
                os.utime(self._mark)

    def release(self, finished: bool) -> None:
        """Remove the store if nobody needs it. Unless `finished`, it is needed to resume from."""
        self._released.set()
        self._renewing.join()
        self._file.close()
        with suppress(OSError):
            os.utime(self._mark)
            now = self._mark.stat().st_mtime  # by the file server's clock, like the other marks
            self._mark.unlink()
            others = list(self._folder.glob(".training-*"))
            if finished and not any(self._is_live(mark, now) for mark in others):
                for mark in others:
                    mark.unlink(missing_ok=True)
                discard(self._folder)
            else:
                self._folder.rmdir()  # only if it is empty

    def _is_live(self, mark: Path, now: float) -> bool:
        try:
            if mark.name.rpartition("-")[0] == self._node:
                with open(mark) as file, suppress(OSError):
                    fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                    return False
            return now - mark.stat().st_mtime < _EXPIRY
        except FileNotFoundError:
            return False
