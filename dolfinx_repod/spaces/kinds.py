"""The kinds of space, by the key that only they have in the group "space" of a model file."""

from __future__ import annotations

from ..domain.problem import Problem
from ..errors import InputError
from ..types import Tree
from .grids.space import GridSpace
from .protocol import Space
from .triangles.space import TriangleSpace

SPACES: dict[str, type[Space]] = {
    "mesh": TriangleSpace,
    "grid": GridSpace,
}


def read_space(tree: Tree, problem: Problem) -> Space:
    kinds = [kind for key, kind in SPACES.items() if key in tree]
    if len(kinds) != 1:
        raise InputError(f"its space must have one of the keys {', '.join(SPACES)}")
    space = kinds[0].from_tree(tree, len(problem.fields), problem.domain.periodic)
    if space.map_modes.shape[1] != len(problem.domain.bounds):
        raise InputError("its space does not fit the domain's axes")
    return space
