"""Which quantities are the components of a vector, by their names."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

import numpy as np

from ..types import Array


def find_vectors(names: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """Scalars whose names make them components: U_x, ucx, xmomentum, VELOCITY U or Node X Vel."""
    known, vectors = list(names), {}
    for name in known:
        for letter in re.finditer(r"(?<![_ ][xyz])[xX]$|^x|(?<= )[UX](?= |$)", name):
            before, after = name[: letter.start()], name[letter.end() :]
            axes = {"x": "xyz", "X": "XYZ", "U": "UVW"}[letter[0]]
            parts = [before + axis + after for axis in axes]
            stem = (before + after.lstrip()).strip(" _-").removesuffix(" ALONG")
            if stem and stem not in known and parts[1] in known:
                vectors[stem] = tuple(part for part in parts if part in known)
    return vectors


def join_vectors(scalars: Mapping[str, Array]) -> dict[str, Array]:
    """The `scalars` (k,), with each vector (k, axes) in place of its components."""
    joined = dict(scalars)
    for name, parts in find_vectors(scalars).items():
        joined[name] = np.column_stack([scalars[part] for part in parts])
        joined = {key: values for key, values in joined.items() if key not in parts}
    return joined
