"""NumPy's archives. Their bytes are read as numbers or text alone, so nothing is unpickled."""

from __future__ import annotations

import math
import weakref
import zipfile
from typing import IO

import numpy as np

from ..errors import InputError
from ..types import Array
from .contents import Index, Variable, Variables, check_size, reading


def list_archive(path: str) -> Variables:
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        members = {name[:-4]: _Member(path, name, archive) for name in names}
    return {name: Variable(one.shape, one.dtype, one.fetch) for name, one in members.items()}


class _Member:
    """An array of an archive. Runs along its slowest axis are streamed, and others kept whole."""

    def __init__(self, path: str, name: str, archive: zipfile.ZipFile) -> None:
        self._path, self._name = path, name
        with archive.open(name) as stream:
            if np.lib.format.read_magic(stream) == (1, 0):
                header = np.lib.format.read_array_header_1_0(stream)
            else:
                header = np.lib.format.read_array_header_2_0(stream)
            self.shape, self._is_fortran, self.dtype = header
            self._start = stream.tell()
        self._stream: IO[bytes] | None = None
        self._whole: Array | None = None

    def _open(self) -> IO[bytes]:
        with zipfile.ZipFile(self._path) as archive:
            return archive.open(self._name)

    def _read(self, stream: IO[bytes], shape: tuple[int, ...], row: int = 0) -> Array:
        size = math.prod(shape) * self.dtype.itemsize
        check_size(size)
        stream.seek(self._start + row * size)
        return np.frombuffer(stream.read(size), self.dtype).reshape(shape)

    def fetch(self, index: Index) -> Array:
        if self.dtype.hasobject:
            raise InputError(f"{self._name} holds Python objects; save plain numbers or strings")
        shape, index = (self.shape[::-1], index[::-1]) if self._is_fortran else (self.shape, index)
        cut = [k for k, part in enumerate(index) if isinstance(part, int) and shape[k] > 1]
        with reading(self._path):
            if 0 in cut and isinstance(index[0], int):
                # A new stream would have to decompress all the earlier runs again.
                if self._stream is None:
                    self._stream = self._open()
                    weakref.finalize(self, self._stream.close)
                values = self._read(self._stream, shape[1:], index[0])[index[1:]]
            elif self._whole is None:
                with self._open() as stream:
                    whole = self._read(stream, shape)
                self._whole, values = whole if cut else None, whole[index]
            else:
                values = self._whole[index]
        return np.array(values.T if self._is_fortran else values)
