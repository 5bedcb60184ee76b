"""TELEMAC's Selafin files: Fortran records, each between two copies of its length in bytes."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from ...domain.vectors import find_vectors
from ...errors import InputError
from ...types import Array
from .stored import Block, Cells, Stored

STARTS = {b"\0\0\0P": ">", b"P\0\0\0": "<"}
"""The length of the title, 80, shows the order of the bytes."""


def _read_record(stream: BinaryIO, order: str) -> bytes:
    start = stream.read(4)
    size = int.from_bytes(start, "big" if order == ">" else "little")
    if len(start) < 4 or stream.tell() + size + 4 > os.fstat(stream.fileno()).st_size:
        raise EOFError("it ends within a record")
    record = stream.read(size)
    if stream.read(4) != start:
        raise ValueError("a record has two different lengths")
    return record


def open_file(path: str) -> Stored:
    with open(path, "rb") as stream:
        if (order := STARTS.get(stream.read(4), "")) == "":
            raise InputError(f"{path} is no Selafin file, as it does not start with a title")
        stream.seek(0)

        def read_integers() -> Array:
            return np.frombuffer(_read_record(stream, order), f"{order}i4").astype(int)

        _read_record(stream, order)
        labels = [_read_record(stream, order) for _ in range(read_integers().sum())]
        names = [label[:16].decode("latin-1").strip() for label in labels]
        _, _, east, north, _, _, layers, _, _, has_date = read_integers()
        if has_date == 1:
            read_integers()
        cells, count, corners, _ = read_integers()
        if layers > 1 or corners not in (3, 4):
            raise InputError(f"{path} has layers, which move with the water; give its 2D results")
        table = read_integers().reshape(cells, corners) - 1
        read_integers()  # the numbers of the boundary's points
        x, y = _read_record(stream, order), _read_record(stream, order)
        real = np.dtype(f"{order}f{len(x) // max(count, 1)}")  # titles often name the wrong one
        points = np.frombuffer(x + y, real).reshape(2, count).T.astype(float) + (east, north)
        first, clock, line = stream.tell(), real.itemsize + 8, len(x) + 8
        frame_size = clock + len(names) * line
        frames, rest = divmod(os.path.getsize(path) - first, frame_size)
        stream.seek(first + frames * frame_size)
        if stream.read(rest).strip():  # TELEMAC's own examples may end in a newline
            raise InputError(f"cannot read {path}: it is cut short, within frame {frames + 1}")
        times = np.empty(frames)
        for frame in range(frames):
            stream.seek(first + frame * frame_size)
            (times[frame],) = np.frombuffer(_read_record(stream, order), real)

    def read(chosen: Sequence[str], frame: int) -> list[Array]:
        lines = []
        with open(path, "rb") as stream:
            for name in chosen:
                stream.seek(first + frame * frame_size + clock + names.index(name) * line)
                lines.append(np.frombuffer(_read_record(stream, order), real))
        return lines

    block, arrays = Block(points, Cells.of(table), 2), dict.fromkeys(names, False)
    if not frames:
        return Stored(path, block)
    return Stored(path, block, {}, None, times, arrays, read, find_vectors(names))
