"""The cell-wise DG residual of a reduced solution, and its Jacobian, for a batch.

This is the residual of equation (32a) of Taddei and Zhang (2020), evaluated as in their Appendix B.
In terms of the tables that `assembly` builds, its J entries are

    R(α, a, μ) = Σ_regions test · f(state α, geometry (1, a), μ) + Σ_pairs ε(α) local α.

A region is the cells, the interior facets or one side, and f is its integrand. A pair is a cell and
the cell, itself or a neighbour, whose viscosity ε acts on it. The Jacobian, their equation (28b),
follows by the chain rule and includes ∂ε/∂α.

Arrays here put the batch last, so that every table meets it in one matrix product.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import InputError
from ...spaces.triangles import triangle
from ...symbolic.formula import jacobian, name_values, names
from ...symbolic.tape import Tape, Value
from ...types import Array, Tree
from .integrands import Integrand, build_integrands
from .shaping import ShapedNodes
from .tables import Block, Diffusion, name_rows
from .terms import Terms

_CHUNK_POINTS = 12000
"""Quadrature points evaluated at a time: it trades NumPy's call overhead against cache misses."""


def _multiply(table: Array, columns: Array) -> Array:
    """`table` (..., k) times `columns` (k, n): (..., n)."""
    flat = table.reshape(-1, len(columns)) @ columns
    return flat.reshape(*table.shape[:-1], columns.shape[1])


def _broadcast(outputs: list[Value], points: int, count: int) -> Array:
    result = np.empty((len(outputs), points, count))
    for index, output in enumerate(outputs):
        result[index] = output
    return result


@dataclass(frozen=True, eq=False)
class Residual:
    """R(α, a, μ) over the sampled `cells`; its cost does not depend on the mesh."""

    terms: Terms
    degree: int
    blocks: dict[str, Block]
    diffusion: Diffusion
    cells: Array
    nodes: Array | None = None
    """On a shape, the mapped nodes of the cells that are read: (2, nodes, 1 + M)."""

    @cached_property
    def parts(self) -> list[tuple[Integrand, Block]]:
        formulas = build_integrands(self.terms, self.degree)
        return [(formulas[region], block) for region, block in self.blocks.items()]

    @cached_property
    def viscosity_tapes(self) -> tuple[Tape, Tape]:
        """The viscosity alone, and with its derivatives."""
        epsilon, energies = self.terms["viscosity"], names("e", 2 * self.terms.fields)
        return Tape(epsilon, energies), Tape([*epsilon, *jacobian(epsilon, energies)], energies)

    @property
    def size(self) -> int:
        return self.blocks["cell"].test.shape[0]

    @property
    def chunk(self) -> int:
        """How many queries fit the cache together."""
        return max(1, _CHUNK_POINTS // self.blocks["cell"].points)

    def at(self, mu: Array, a: Array) -> BoundResidual:
        """Fix the parameters (n, P) and the map's coefficients (n, M)."""
        return BoundResidual(self, mu, a)

    def to_tree(self) -> Tree:
        rows = {region: name_rows(part[0]) for region, part in zip(self.blocks, self.parts)}
        return {
            "blocks": {region: block.to_tree() for region, block in self.blocks.items()},
            "diffusion": self.diffusion.to_tree(),
            "cells": self.cells,
            "rows": json.dumps(rows),
            **({} if self.nodes is None else {"nodes": self.nodes}),
        }

    @classmethod
    def from_tree(cls, tree: Tree, terms: Terms, degree: int, modes: int, maps: int) -> Residual:
        rows = {region: name_rows(each) for region, each in build_integrands(terms, degree).items()}
        stored = json.loads(tree["rows"]) if "rows" in tree else rows
        blocks = {
            region: Block.from_tree(block, stored[region], rows[region])
            for region, block in tree["blocks"].items()
        }
        d = Diffusion.from_tree(tree["diffusion"])
        nodes = tree["nodes"] if terms.is_shaped else None
        residual = cls(terms, degree, blocks, d, tree["cells"], nodes)
        size, viscous = residual.size, len(d.heights)
        shapes = [d.higher_modes.shape, d.local.shape, d.heights.shape]
        wanted = [
            (triangle.size(degree) - 1, terms.fields, viscous, modes),
            (len(d.source), size, modes),
            (viscous,),
        ]
        for integrand, block in residual.parts:
            points = block.points
            shapes += [block.state.shape, block.geometry.shape, block.test.shape]
            wanted += [
                (len(integrand.state), points, modes),
                (len(integrand.geometry), points, 1 + maps),
                (size, len(integrand.outputs) * points),
            ]
        shaped = nodes is None or (
            nodes.shape[::2] == (2, 1 + maps)
            and all(
                b.bending is not None and b.bending.fits(len(b.geometry), b.points, nodes.shape[1])
                for b in blocks.values()
            )
        )
        if shapes != wanted or not shaped or d.source.min() < 0 or d.source.max() >= viscous:
            raise InputError("the residual's tables do not fit the modes")
        return residual


class BoundResidual:
    """The residual as a function of α (n, N) alone; all else is computed once."""

    def __init__(self, residual: Residual, mu: Array, a: Array) -> None:
        self._residual, self._count = residual, len(mu)
        self._bands = triangle.bands(residual.degree)[:, 1:]
        affine = np.ones((1 + a.shape[1], len(mu)))
        affine[1:] = a.T
        parameters = name_values("mu", np.ascontiguousarray(mu.T))
        self._sizes = {"height": residual.diffusion.heights[:, None], **parameters}
        self._nodes = None
        if residual.nodes is not None:
            self._nodes = ShapedNodes(residual.terms, residual.nodes, affine, parameters)
        self._fixed = []
        for integrand, block in residual.parts:
            geometry = _multiply(block.geometry, affine)
            if self._nodes and block.bending:
                geometry += block.bending.apply(self._nodes.values)
            self._fixed.append(dict(zip(integrand.geometry, geometry, strict=True), **parameters))
        self._prepared: dict[Tape, list[Value]] = {}

    def _run(
        self, tape: Tape, fixed: dict[str, Array], labels: list[str], state: Array
    ) -> list[Value]:
        if tape not in self._prepared:
            self._prepared[tape] = tape.prepare(fixed)
        return tape.run(self._prepared[tape], dict(zip(labels, state, strict=True)))

    def _evaluate_viscosity(self, alpha: Array, derivatives: bool) -> tuple[list[Value], Array]:
        """ε in each cell for `alpha` (N, n), and the coefficients beyond the mean that it reads.

        With `derivatives`, ε is followed by its derivatives by the mean squares e0, e1, ….
        """
        diffusion = self._residual.diffusion
        higher_modes = _multiply(diffusion.higher_modes, alpha)
        energies = self._bands @ np.square(higher_modes).reshape(len(higher_modes), -1)
        energies = energies.reshape(-1, *higher_modes.shape[2:])
        tape, labels = self._residual.viscosity_tapes[derivatives], names("e", len(energies))
        return self._run(tape, self._sizes, labels, energies), higher_modes

    def __call__(self, alpha: Array) -> Array:
        """The residual (n, J) at `alpha` (n, N)."""
        columns, diffusion = np.ascontiguousarray(alpha.T), self._residual.diffusion
        outputs = self._evaluate_viscosity(columns, False)[0]
        epsilon = _broadcast(outputs, len(diffusion.heights), self._count)[0, diffusion.source]
        if diffusion.scatter is None:
            matrices = diffusion.local.reshape(len(epsilon), -1).T @ epsilon
            total = np.einsum("jkn,kn->jn", matrices.reshape(-1, *columns.shape), columns)
        else:
            total = diffusion.sum_pairs(epsilon[:, None] * _multiply(diffusion.local, columns))
        for (integrand, block), fixed in zip(self._residual.parts, self._fixed, strict=True):
            outputs = self._run(
                integrand.value, fixed, integrand.state, _multiply(block.state, columns)
            )
            values = _broadcast(outputs, block.points, self._count)
            total += block.test @ values.reshape(-1, self._count)
        return total.T

    def _linearise_blocks(self, columns: Array, with_map: bool) -> Iterator[tuple[Block, Array]]:
        """Each block's outputs and their derivatives: (outputs, points, n, 1 + N [+ M])."""
        for (integrand, block), fixed in zip(self._residual.parts, self._fixed, strict=True):
            tape = integrand.by_both if with_map else integrand.by_state
            outputs = self._run(tape, fixed, integrand.state, _multiply(block.state, columns))
            count, points, states = len(integrand.outputs), block.points, len(block.state)
            values = _broadcast(outputs, points, self._count)
            derivatives = values[count:].reshape(count, -1, points, self._count)
            derivatives = derivatives.transpose(0, 2, 3, 1)
            parts = [
                values[:count, ..., None],
                derivatives[..., :states] @ block.state.swapaxes(0, 1),
            ]
            if with_map:
                parts.append(derivatives[..., states:] @ block.geometry[..., 1:].swapaxes(0, 1))
                if self._nodes and block.bending:
                    moves = block.bending.apply(self._nodes.by_map)
                    parts[-1] += np.einsum("opni,ipnm->opnm", derivatives[..., states:], moves)
            yield block, np.concatenate(parts, axis=-1)

    def _linearise_viscosity(self, columns: Array) -> tuple[Array, Array, Array]:
        """For each pair: ε (pairs, n), ∂ε/∂α (pairs, n, N), and local α (pairs, J, n)."""
        diffusion = self._residual.diffusion
        outputs, higher_modes = self._evaluate_viscosity(columns, True)
        values = _broadcast(outputs, len(diffusion.heights), self._count)
        by_squares = (self._bands.T @ values[1:].reshape(2, -1)).reshape(higher_modes.shape)
        pair = 2 * higher_modes * by_squares, diffusion.higher_modes
        left, right = (a.reshape(-1, *a.shape[2:]) for a in pair)
        derivatives = left.transpose(1, 2, 0) @ right.swapaxes(0, 1)
        source = diffusion.source
        return values[0, source], derivatives[source], _multiply(diffusion.local, columns)

    def _linearise_pairs(self, columns: Array) -> Array:
        """Each pair's term ε local α, and then its derivatives by α: (pairs, J, n, 1 + N)."""
        epsilon, derivatives, applied = self._linearise_viscosity(columns)
        local = self._residual.diffusion.local
        by_state = (
            epsilon[:, None, :, None] * local[:, :, None]
            + applied[..., None] * derivatives[:, None]
        )
        return np.concatenate([(epsilon[:, None] * applied)[..., None], by_state], axis=-1)

    def linearise(self, alpha: Array, with_map: bool = False) -> tuple[Array, Array]:
        """The residual (n, J), and its Jacobian (n, J, N [+ M]) by α, and by a if `with_map`."""
        columns, diffusion = np.ascontiguousarray(alpha.T), self._residual.diffusion
        total = sum(
            (block.test @ values.reshape(block.test.shape[1], -1)).reshape(-1, *values.shape[2:])
            for block, values in self._linearise_blocks(columns, with_map)
        )
        result = np.swapaxes(total, 0, 1)
        if diffusion.scatter is None:
            epsilon, derivatives, applied = self._linearise_viscosity(columns)
            frozen = epsilon.T @ diffusion.local.reshape(len(epsilon), -1)
            frozen = frozen.reshape(self._count, -1, len(columns))
            result[..., :1] += frozen @ alpha[..., None]
            applied = np.ascontiguousarray(applied.transpose(2, 1, 0))
            result[..., 1 : 1 + len(columns)] += frozen + applied @ derivatives.swapaxes(0, 1)
        else:
            viscous = diffusion.sum_pairs(self._linearise_pairs(columns))
            result[..., : 1 + len(columns)] += viscous.swapaxes(0, 1)
        return result[..., 0], result[..., 1:]
