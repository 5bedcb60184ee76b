"""The kinds of space, by the key that only they have in the group "space" of a model file."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from ..domain.domain import Domain
from ..domain.problem import Problem
from ..errors import InputError
from ..types import Tree
from .grids.space import GridSpace
from .meshes.space import MeshSpace
from .protocol import Space
from .triangles.space import TriangleSpace


def _read_on_box(
    read: Callable[[Tree, int, tuple[int, ...]], Space], tree: Tree, fields: int, domain: Domain
) -> Space:
    space = read(tree, fields, domain.periodic)
    if space.map_modes.shape[1] != len(domain.bounds):
        raise InputError("its space does not fit the domain's axes")
    return space


SPACES: dict[str, Callable[[Tree, int, Domain], Space]] = {
    "mesh": partial(_read_on_box, TriangleSpace.from_tree),
    "grid": partial(_read_on_box, GridSpace.from_tree),
    "remainders": MeshSpace.from_tree,
}
"""Each gives the space again, for so many fields, or an InputError if the arrays do not fit."""


def read_space(tree: Tree, problem: Problem) -> Space:
    kinds = [read for key, read in SPACES.items() if key in tree]
    if len(kinds) != 1:
        raise InputError(f"its space must have one of the keys {', '.join(SPACES)}")
    return kinds[0](tree, len(problem.fields), problem.domain)
