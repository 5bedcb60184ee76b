"""The geometry of some cells of a shaped domain, for a batch of maps and parameters.

The scheme takes its geometry from the continuous interpolant of S(Φ(X), μ), so that a uniform
stream stays uniform (Kopriva 2006). The nodes Φ(X) of the sampled cells are affine in the map's
coefficients a. The shape S is applied to them once for each query, and each cell's gradients and
normals are then a small table times its own nodes. So the cost is free of the mesh's size.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...types import Array, Tree
from .terms import Terms


class ShapedNodes:
    """S at the `nodes` (2, nodes, 1 + M), for the columns (1, a) of `affine` (1 + M, n)."""

    def __init__(
        self, terms: Terms, nodes: Array, affine: Array, parameters: Mapping[str, Array]
    ) -> None:
        self._terms, self._nodes, self._parameters = terms, nodes, parameters
        self._points = nodes @ affine
        self.values = terms.apply_shape(self._points, parameters).reshape(-1, affine.shape[1])
        """The x components and then the y components: (2 · nodes, n)."""

    @cached_property
    def by_map(self) -> Array:
        """Their derivatives by a: (2 · nodes, n, M)."""
        gradient = self._terms.apply_shape(self._points, self._parameters, derivatives=True)
        pairs = gradient.reshape(2, *self._points.shape)
        return np.concatenate(np.einsum("ijkn,jkm->iknm", pairs, self._nodes[..., 1:]))


@dataclass(frozen=True, eq=False)
class Bending:
    """What the shape adds to a block's geometry inputs, for each of its cells or facets.

    `weights` (inputs, groups, points, size) multiply the rows `index` (inputs, groups, size) of the
    shaped nodes.
    """

    weights: Array
    index: Array

    def apply(self, nodes: Array) -> Array:
        """The inputs (inputs, groups · points, ...) from `nodes` (2 · nodes, ...)."""
        inputs, groups, points, _ = self.weights.shape
        values = self.weights @ nodes.reshape(len(nodes), -1)[self.index]
        return values.reshape(inputs, groups * points, *nodes.shape[1:])

    def fits(self, inputs: int, points: int, nodes: int) -> bool:
        rows, groups, each, size = self.weights.shape
        shapes = (rows, groups * each, self.index.shape) == (inputs, points, (rows, groups, size))
        return shapes and bool(np.all((self.index >= 0) & (self.index < 2 * nodes)))

    def to_tree(self) -> Tree:
        return {"weights": self.weights, "index": self.index}

    @classmethod
    def from_tree(cls, tree: Tree, rows: list[int]) -> Bending:
        return cls(tree["weights"][rows], tree["index"][rows].astype(np.intp))
