"""The kinds of domain, by the key that only they have in the group "problem" of a model file."""

from __future__ import annotations

from pkgutil import resolve_name

from ..parameters.box import Box
from ..types import Tree
from .domain import Domain

DOMAINS = {"corners": "meshes.curved:CurvedDomain", "mesh": "meshes.domain:MeshDomain"}
"""The first of these keys counts, and only its kind is imported. With none, it is a box."""


def read_domain(tree: Tree, axes: tuple[str, ...], box: Box) -> Domain:
    kind = next((kind for key, kind in DOMAINS.items() if key in tree), "domain:Domain")
    return resolve_name(f"{__package__}.{kind}").from_tree(tree, axes, box)
