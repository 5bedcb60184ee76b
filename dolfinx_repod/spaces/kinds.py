"""The kinds of space, by the key that only they have in the group "space" of a model file."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pkgutil import resolve_name

from ..domain.domain import Domain
from ..domain.problem import Problem
from ..errors import InputError
from ..types import Tree
from .grids.space import GridSpace
from .protocol import Space
from .triangles.space import TriangleSpace


def _read_on_box(
    read: Callable[[Tree, int, tuple[int, ...]], Space], tree: Tree, fields: int, domain: Domain
) -> Space:
    space = read(tree, fields, domain.periodic)
    if space.map_modes.shape[1] != len(domain.bounds):
        raise InputError("its space does not fit the domain's axes")
    return space


def _import_and_read(kind: str, tree: Tree, fields: int, domain: Domain) -> Space:
    """For a kind whose imports would slow the start of every other kind's query."""
    return resolve_name(f"{__package__}.{kind}").from_tree(tree, fields, domain)


SPACES: dict[str, Callable[[Tree, int, Domain], Space]] = {
    "mesh": partial(_read_on_box, TriangleSpace.from_tree),
    "grid": partial(_read_on_box, GridSpace.from_tree),
    "curved_mesh": partial(_import_and_read, "triangles.curved.space:CurvedSpace"),
    "remainders": partial(_import_and_read, "meshes.space:MeshSpace"),
}
"""Each gives the space again, for so many fields, or an InputError if the arrays do not fit."""


def read_space(tree: Tree, problem: Problem) -> Space:
    kinds = [read for key, read in SPACES.items() if key in tree]
    if len(kinds) != 1:
        raise InputError(f"its space must have one of the keys {', '.join(SPACES)}")
    return kinds[0](tree, len(problem.fields), problem.domain)
