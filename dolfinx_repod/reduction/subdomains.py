"""Subdomains, each with modes of its own.

Among many parameters, a part of the domain feels only some: an airfoil's lower side hardly sees the
upper bumps, and an hour of a flood only the inflow of the last few. Modes of the whole domain must
hold every combination of the parts. So the cells are cut along the axes, where that lowers

    Σ over the subdomains of  λₖ₊₁ + λₖ₊₂ + …

most, for each subdomain's own POD eigenvalues λ. With k = P + 1, that is what a linear trend in the
parameters cannot hold. This method is ours.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..parameters.pod import Pod, pod
from ..types import Array

_SLICES = 8
"""A subdomain may be cut between so many slices along each axis, which have equally many cells."""


def find_subdomains(
    whole: Pod, product: Array, centres: Array, rank: int, count: int
) -> list[Array]:
    """The cells of up to `count` subdomains, for the snapshots of a `whole` POD, and k = `rank`.

    The cells have `centres` (cells, axes). The `product` (cells, rows) is the diagonal of the
    inner product.
    """
    roots = np.sqrt(product)[..., None] * np.linalg.norm(whole.coefficients, axis=0)
    factors = roots * whole.modes.reshape(roots.shape)

    def measure_tail(gram: Array) -> float:
        return float(np.linalg.eigvalsh(gram)[:-rank].sum())

    def list_cuts(cells: Array) -> Iterator[tuple[float, list[Array]]]:
        for places in centres[cells].T if len(cells) >= _SLICES else ():
            slices = np.array_split(cells[places.argsort(kind="stable")], _SLICES)
            rows = (factors[part].reshape(-1, factors.shape[-1]) for part in slices)
            *grams, both = np.cumsum([z.T @ z for z in rows], axis=0)
            uncut = measure_tail(both)
            for k, gram in enumerate(grams, 1):
                gain = uncut - measure_tail(gram) - measure_tail(both - gram)
                yield gain, [np.concatenate(slices[:k]), np.concatenate(slices[k:])]

    def plan(cells: Array) -> tuple[float, list[Array], Array]:
        """The gain of the best cut, its two halves, and the uncut `cells`."""
        return *max(list_cuts(cells), key=lambda cut: cut[0], default=(0.0, [])), cells

    plans = [plan(np.arange(len(centres)))]
    while len(plans) < count and plans[-1][0] > 0:
        plans = sorted([*map(plan, plans.pop()[1]), *plans], key=lambda z: z[0])
    return [np.sort(cells) for _, _, cells in plans]


def localise(whole: Pod, product: Array, subdomains: Sequence[Array]) -> tuple[Pod, Array]:
    """The snapshots' POD in which each mode lies in one of the `subdomains`; and which (N,).

    The modes are orthonormal in the `product`, and in the order of their eigenvalues.
    """
    axes, sizes, mixing = np.linalg.svd(whole.coefficients, full_matrices=False)
    factors = (whole.modes @ mixing.T * sizes).reshape(*product.shape, -1)
    parts = [pod(factors[z].reshape(-1, len(sizes)), product[z].ravel()) for z in subdomains]
    alpha = axes @ np.hstack([part.coefficients for part in parts])
    owners = np.repeat(np.arange(len(parts)), [part.modes.shape[1] for part in parts])
    modes = np.zeros((*product.shape, len(owners)))
    order = np.argsort(-np.square(alpha).sum(axis=0), kind="stable")
    for subdomain, (cells, part) in enumerate(zip(subdomains, parts)):
        columns = np.flatnonzero(owners[order] == subdomain)
        place = np.ix_(cells, range(product.shape[1]), columns)
        modes[place] = part.modes.reshape(len(cells), product.shape[1], len(columns))
    alpha = alpha[:, order]
    return Pod(modes.reshape(product.size, -1), (alpha**2).sum(axis=0), alpha), owners[order]
