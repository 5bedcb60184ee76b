"""Members on the facets of a side. See `parts.Trace`.

The method is ours. The map keeps a side on itself, so the traces of the modes and of the map on the
side's facets are polynomials in one coordinate ξ. The point at the side's own coordinate s is found
from Φ(ξ) = s, and the sum of modes there changes with a parameter by

    du = dU + U' (ds - dΦ) / Φ'.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from ...domain.domain import SIDES
from ...types import Array
from ..parts import Query
from . import triangle
from .limiting import LimitedModes
from .maps import MapSpace
from .pieces import ROOT_STEPS, ROOT_TOLERANCE


class Trace:
    """Of the `modes`, from the `tables` of `tabulate_traces`.

    Along a periodic axis the facets are laid out twice, so that they cover 0 ≤ s ≤ 1.
    """

    def __init__(
        self, modes: LimitedModes, tables: tuple[Array, Array, Array], query: Query, name: str
    ) -> None:
        mask, periodic = query.mask, query.problem.domain.periodic
        self._modes, (cells, self._restriction, self._maps) = modes, tables
        self.degree, self._alpha = modes.degree, query.members.alpha
        row, facet = np.divmod(np.arange(len(self._alpha) * len(cells)), len(cells))
        self._pairs = row, cells[facet]
        self._state = self._restrict(modes.gather(self._alpha, *self._pairs))
        self.intervals = (
            np.array([[0.0, 1.0]]) if mask is None else mask.list_intervals(*SIDES[name])
        )
        place = self._maps[..., 0, None] + self._maps[..., 1:] @ query.members.a.T
        self._copies = 2 if periodic and 1 - SIDES[name].axis in periodic else 1
        if self._copies == 2:
            place[0] -= np.ceil(place[0, 0])
            place = np.concatenate([place, place], axis=1)
            place[0, place.shape[1] // 2 :] += 1
        self._place, self.joints = place, _join(place)

    def _restrict(self, terms: Array) -> Array:
        """Polynomials (size, D, n · facets) in the cells, in powers of ξ: (·, D, facets, n)."""
        terms = terms.reshape(*terms.shape[:2], len(self._alpha), -1)
        return np.einsum("kfm,mdnf->kdfn", self._restriction, terms)

    def _move(self, by_map: Array) -> Array:
        """∂Φ/∂μ (powers, P, facets, n) for the derivatives `by_map` (n, P, M)."""
        moves = np.einsum("kfm,npm->kpfn", self._maps[..., 1:], by_map)
        return np.tile(moves, (1, 1, self._copies, 1))

    def move_joints(self, by_map: Array) -> Array:
        return _join(self._move(by_map))

    def _invert(self, facet: Array, s: Array) -> tuple[Array, Array, Array]:
        """ξ (n, k) at `s`, and the polynomials there of Φ' and of the state."""
        row = np.arange(len(self._alpha))[:, None]
        place = self._place[:, facet, row]
        slope = polyder(place)
        xi = ((s - place[0]) / place[1:].sum(axis=0)).clip(0, 1)
        for _ in range(ROOT_STEPS):
            before, xi = xi, (xi + (s - _horner(place, xi)) / _horner(slope, xi)).clip(0, 1)
            if not np.abs(xi - before).max(initial=0) > ROOT_TOLERANCE:
                break
        return xi, slope, self._state[:, :, facet % self._state.shape[2], row]

    def evaluate(self, facet: Array, s: Array) -> Array:
        xi, _, terms = self._invert(facet, s)
        return _horner(terms, xi)

    def differentiate(self, facet: Array, s: Array, slopes: Sequence[Array]) -> Array:
        (xi, slope, terms), (by_state, by_map, slide) = self._invert(facet, s), slopes
        row, first_copy = np.arange(len(self._alpha))[:, None], facet % self._state.shape[2]
        moved = (
            self._modes.differentiate(self._alpha, d, *self._pairs) for d in by_state.swapaxes(0, 1)
        )
        changes = np.stack([*map(self._restrict, moved)], axis=1)
        carried = (slide - _horner(self._move(by_map)[..., facet, row], xi)) / _horner(slope, xi)
        gradient = _horner(polyder(terms), xi)
        return _horner(changes[..., first_copy, row], xi) + gradient * carried[:, None]


def _join(place: Array) -> Array:
    """The ends (..., n, facets + 1) of polynomials `place` (powers, ..., facets, n)."""
    return np.concatenate([place[0], place[..., -1:, :].sum(axis=0)], axis=-2).swapaxes(-1, -2)


def _horner(terms: Array, xi: Array) -> Array:
    return polyval(xi, terms, tensor=False)


def tabulate_traces(maps: MapSpace, degree: int, name: str) -> tuple[Array, Array, Array]:
    """The facets' cells. In powers of ξ: monomials (·, facets, size), and Φ (·, facets, 1 + M)."""
    facets = maps.list_facets(name)
    cell, facet, s, slides = (z[np.argsort(facets[2].sum(axis=1))] for z in facets)
    vertices = np.take_along_axis(triangle.FACET_ENDS[facet], np.argsort(s, axis=1), axis=1)
    start, end = triangle.VERTICES[vertices.T][:, None]

    def restrict(degree: int) -> Array:
        xi = np.linspace(0, 1, degree + 1)
        shapes = triangle.monomials(degree, start + xi[:, None, None] * (end - start))
        to_powers = np.linalg.inv(np.vander(xi, increasing=True))
        return np.tensordot(to_powers, shapes, 1)

    shapes = restrict(maps.degree) @ triangle.to_monomials(maps.degree)
    moves = np.einsum("kfb,fbm->kfm", shapes, slides)
    straight = np.zeros((*moves.shape[:2], 1))
    straight[:2, :, 0] = s.min(axis=1), np.ptp(s, axis=1)
    return cell, restrict(degree), np.dstack([straight, moves])
