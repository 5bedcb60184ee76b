"""Large arrays of floats, deflated.

`shape` is the array's, and then the bytes of a number. `deflated` is zlib's stream of each entry
of the last axis in turn: its numbers' lowest bytes, then the next, and so on.
"""

from __future__ import annotations

import math
import zlib

import numpy as np

from ..errors import InputError
from ..types import Array, Tree
from .container import MAX_BYTES


def deflate(values: Array) -> Tree:
    packer, parts = zlib.compressobj(1, strategy=zlib.Z_RLE), []
    for column in values.reshape(-1, values.shape[-1]).T:
        parts.append(packer.compress(column.copy()[:, None].view(np.uint8).T.tobytes()))
    deflated = np.frombuffer(b"".join([*parts, packer.flush()]), np.uint8)
    return {"deflated": deflated, "shape": np.array([*values.shape, values.itemsize])}


def inflate(tree: Tree) -> Array:
    """No more is unpacked than the shape holds, and that no more than a file may."""
    *counts, width = map(int, tree["shape"])
    size = math.prod(counts) * width
    if width not in (2, 4) or min(counts) < 1 or size > MAX_BYTES:
        raise InputError(f"the modes cannot have the shape {counts}, in numbers of {width} bytes")
    try:
        planes = zlib.decompressobj().decompress(tree["deflated"].data, size + 1)
    except zlib.error as error:
        raise InputError(f"the modes are damaged: {error}") from None
    if len(planes) != size:
        raise InputError(f"the modes do not have the shape {counts}")
    values = np.empty((math.prod(counts[:-1]), counts[-1]), f"<f{width}")
    for column, own in zip(
        values.T, np.frombuffer(planes, np.uint8).reshape(-1, width, len(values))
    ):
        column[:] = own.T.copy().view(values.dtype)[:, 0]
    if not np.isfinite(values).all():
        raise InputError("the modes are not finite")
    return values.reshape(counts)
