"""The kinds of domain, by the key that only they have in the group "problem" of a model file."""

from __future__ import annotations

from ..parameters.box import Box
from ..types import Tree
from .domain import Domain
from .meshes.domain import MeshDomain

DOMAINS: dict[str, type[Domain]] = {"mesh": MeshDomain}
"""With none of these keys, it is a box."""


def read_domain(tree: Tree, axes: tuple[str, ...], box: Box) -> Domain:
    kind = next((kind for key, kind in DOMAINS.items() if key in tree), Domain)
    return kind.from_tree(tree, axes, box)
