"""The tables that a reduced residual is made of, and their stored form.

`reduced` gives the formula that they enter. N counts the solution's modes, M the map's, J the test
functions and D the fields.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ...types import Array, Tree
from .integrands import Integrand
from .shaping import Bending

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Rows = dict[str, list[str]]
"""The names of the rows of a block's tables, by each table's key in the file."""


@dataclass(frozen=True, eq=False)
class Block:
    """The quadrature points of one region.

    `state` (inputs, points, N) and `geometry` (inputs, points, 1 + M) give the integrand's inputs;
    `test` (J, outputs · points) weighs its outputs. On a shape, `bending` adds to the geometry.
    """

    state: Array
    geometry: Array
    test: Array | csr_array
    bending: Bending | None = None

    @property
    def points(self) -> int:
        return self.state.shape[1]

    def to_tree(self) -> Tree:
        tree = {"state": self.state, "geometry": self.geometry, "test": self.test}
        return tree if self.bending is None else {**tree, "bending": self.bending.to_tree()}

    @classmethod
    def from_tree(cls, tree: Tree, stored: Rows, wanted: Rows) -> Block:
        """The block with the `wanted` rows, from one that has the `stored` ones."""
        state, geometry, test = tree["state"], tree["geometry"], tree["test"]
        rows = {key: [stored[key].index(name) for name in wanted[key]] for key in wanted}
        bending = (
            Bending.from_tree(tree["bending"], rows["geometry"]) if "bending" in tree else None
        )
        if stored == wanted:
            return cls(state, geometry, test, bending)
        test = test.reshape(len(test), len(stored["test"]), -1)[:, rows["test"]]
        state, geometry = state[rows["state"]], geometry[rows["geometry"]]
        return cls(state, geometry, test.reshape(len(test), -1), bending)


def name_rows(integrand: Integrand) -> Rows:
    outputs = [f"{kind}{field}" for kind, field in integrand.outputs]
    return {"state": integrand.state, "geometry": integrand.geometry, "test": outputs}


@dataclass(frozen=True, eq=False)
class Diffusion:
    """Σ ε[source] · local α, with ε from `higher_modes` (size - 1, D, cells, N) and `heights`.

    `local` is (pairs, J, N), unless a `scatter` matrix sends its rows to those of the DG basis.
    """

    higher_modes: Array
    heights: Array
    local: Array
    source: Array
    scatter: csr_array | None = None

    def sum_pairs(self, parts: Array) -> Array:
        """Add the pairs' `parts` (pairs, rows, ...) into the residual's rows: (J, ...)."""
        if self.scatter is None:
            return parts.sum(axis=0)
        flat = self.scatter @ parts.reshape(self.scatter.shape[1], -1)
        return flat.reshape(-1, *parts.shape[2:])

    def to_tree(self) -> Tree:
        return {
            "detail": self.higher_modes,
            "heights": self.heights,
            "local": self.local,
            "source": self.source,
        }

    @classmethod
    def from_tree(cls, tree: Tree) -> Diffusion:
        return cls(tree["detail"], tree["heights"], tree["local"], tree["source"])
