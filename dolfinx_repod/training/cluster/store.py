"""Finished work on disk, each piece named by a digest of everything that it depends on."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np

from ...domain.meshes.mesh import Mesh
from ...errors import InputError
from ...storage import container
from ...symbolic.formula import Formula
from ...symbolic.tape import formulas_to_tree
from ...types import Tree
from ...version import __version__

# A kind and its digest, or what a kill left of a file being written.
_OURS = re.compile(r"([a-z]+-[0-9a-f]{32}|\.partial-[0-9a-f]{12})\.h5")


def digest(*parts: object) -> str:
    """A name for nested dataclasses, dicts, sequences, formulas, arrays, numbers and strings."""
    state = hashlib.sha256(__version__.encode())

    def add(part: object) -> None:
        if isinstance(part, np.ndarray):
            state.update(f"{part.dtype}{part.shape}".encode())
            state.update(np.ascontiguousarray(part).data if part.size else b"")
        elif isinstance(part, Formula):
            add(formulas_to_tree([part]))
        elif isinstance(part, Mesh):
            add(part.to_tree())
        elif is_dataclass(part):
            add({entry.name: getattr(part, entry.name) for entry in fields(part)})
        elif isinstance(part, Mapping | list | tuple):
            state.update(f"[{len(part)}".encode())
            for entry in part.items() if isinstance(part, Mapping) else part:
                add(entry)
        else:
            state.update(f"{part!r};".encode())

    add(parts)
    return state.hexdigest()[:32]


def make_folder(folder: container.PathLike) -> Path:
    """Create the folder of a store if need be, and check that it can be written to."""
    path = Path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot keep snapshots in {folder}: {error.strerror}") from None
    container.check_writable(path / "probe.h5")
    return path


class Store:
    """A folder of trees. With no folder, nothing is kept."""

    def __init__(self, folder: container.PathLike | None) -> None:
        self._folder = None if folder is None else make_folder(folder)

    def get(self, name: str) -> Tree | None:
        if self._folder is None:
            return None
        try:
            return container.read(self._folder / f"{name}.h5")
        except InputError:  # missing or damaged, so it is computed again
            return None

    def put(self, name: str, tree: Tree) -> None:
        if self._folder is not None:
            if not self._folder.is_dir():  # its removal must not cost the work in memory too
                make_folder(self._folder)
            container.write(self._folder / f"{name}.h5", tree)


def discard(folder: container.PathLike) -> None:
    """Remove what a `Store` wrote in `folder`, and the folder too if it holds nothing else."""
    with suppress(OSError):
        for path in Path(folder).iterdir():
            if _OURS.fullmatch(path.name):
                path.unlink()
        Path(folder).rmdir()
