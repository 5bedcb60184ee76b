"""Where the cells lie in the physical domain, as polynomials in their local coordinates.

In a box, a cell is the image Φ(K) of a reference cell, equation (37) of Taddei and Zhang (2020). In
a shape it is S(Φ(K), μ), for which we take the continuous cubic interpolant. That is exact on
straight sides, and of fourth order on curved ones. Along a periodic axis a cell may lie any number
of periods away, and is copied back to wherever it meets the domain.
"""

from __future__ import annotations

from math import comb

import numpy as np

from ...types import Array
from ..parts import Query
from . import dg_fields, triangle
from .maps import Expansion, MapSpace, monomial_rows

PERIMETER = triangle.VERTICES[[0, 1, 2, 0]]
"""Edge e runs from PERIMETER[e] to PERIMETER[e + 1]."""

SHAPE_DEGREE = 3
"""The highest for which the crossings of a line and an edge are found."""


class DeformedCells:
    """Cells whose scaled points are linear in K weights, from `nodal` (cells, nodes, 2, K).

    `controls` (2, 3 · degree, cells, K) are the Bézier points around each cell, and so bound it.
    `to_powers` takes an edge's Bézier points to the coefficients of a cubic.
    """

    def __init__(self, nodal: Array) -> None:
        self.degree = degree = dg_fields.degree_of(nodal)
        modes = dg_fields.interpolate(nodal, degree)
        self.positions = Expansion(modes)
        self.to_powers = np.zeros((4, degree + 1))
        for i, j in zip(*np.tril_indices(degree + 1)):
            self.to_powers[i, j] = (-1) ** (i - j) * comb(degree, i) * comb(i, j)
        along = np.linspace(0, 1, degree + 1)[:, None]
        from_values = np.linalg.inv(along ** np.arange(4) @ self.to_powers)[:-1]
        edges = [
            dg_fields.evaluate_local(modes, a + along * (b - a))
            for a, b in zip(PERIMETER, PERIMETER[1:])
        ]
        controls = np.einsum("bq,ecqdm->debcm", from_values, np.array(edges))
        self.controls = controls.reshape(2, 3 * degree, len(modes), -1)


class Placement:
    """The members of a `query` in the domain, with the `weights` (n, K) of their `cells`.

    The `modes` are those of the fields. In a shape, there must be one member. A polynomial of the
    `order` follows the quantity roughly across a cell.
    """

    def __init__(
        self, maps: MapSpace, modes: Expansion, cells: DeformedCells, query: Query
    ) -> None:
        self.maps, self.modes, self.query, self.domain = maps, modes, query, query.problem.domain
        self.order, a = modes.degree + query.extra_degree, query.members.a
        if self.domain.fills_bounds:
            self.cells, self.weights = cells, prepend_one(a)
        else:
            unit = maps.forward(a[0], triangle.nodes(SHAPE_DEGREE))
            nodal = self.domain.to_scaled(self.domain.from_unit(unit, query.mu[0]).T).T
            self.cells, self.weights = DeformedCells(nodal[..., None]), np.ones((1, 1))

    def search(self, row: Array, points: Array) -> Array:
        """Member `row` (k,) at scaled `points` (2, k) in any cell: (D, k), or NaN outside."""
        unit = self.domain.locate(points, self.query.mu)[:, 0]
        state = self.query.members.values(row, np.nan_to_num(unit))
        return np.where(np.isnan(unit[0]), np.nan, state)


def list_periods(low: Array, high: Array) -> tuple[Array, Array]:
    """For intervals (n,), each one's number and k, for every period (k, k + 1) that it meets."""
    counts = (np.floor(high) - np.floor(low)).astype(int) + 1
    index = np.repeat(np.arange(len(low)), counts)
    return index, np.floor(low)[index] + np.arange(len(index)) - (np.cumsum(counts) - counts)[index]


def open_ends(low: float, high: float) -> tuple[float, float]:
    """A scaled range, without an end where it reaches the domain's bounds."""
    return (low if low > 0 else -np.inf), (high if high < 1 else np.inf)


def prepend_one(a: Array) -> Array:
    """The weights (1, a) of the identity and the map's modes: (n, 1 + M)."""
    return np.hstack([np.ones((len(a), 1)), a])


def evaluate_polynomials(terms: Array, local: Array) -> Array:
    """Polynomials `terms` (size, components, n) at `local` (2, k, n): (components, k, n)."""
    rows = monomial_rows(dg_fields.degree_of(terms.swapaxes(0, 1)), *local.reshape(2, -1))
    return np.einsum("mkn,mdn->dkn", rows.reshape(len(rows), *local.shape[1:]), terms)


def differentiate_polynomials(terms: Array) -> Array:
    """The polynomials' derivatives, all by r and then all by s: (smaller size, 2 components, n)."""
    degree = dg_fields.degree_of(terms.swapaxes(0, 1))
    derivatives = triangle.monomial_derivatives(degree)[:, : triangle.size(degree - 1)]
    return np.concatenate([np.tensordot(slope, terms, 1) for slope in derivatives], axis=1)
