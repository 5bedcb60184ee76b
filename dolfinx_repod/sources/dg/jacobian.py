"""The Jacobian of the full model, as a PETSc matrix with one dense block for each pair of cells.

The residual R(U, ε) reads the state U and a viscosity ε_k(U_k) that is constant in each cell k and
depends on that cell alone. So the block of cells j and k is

    J_jk = ∂R_j/∂U_k + θ (∂R_j/∂ε_k) ⊗ (∂ε_k/∂U_k),

where UFL differentiates R, and θ = 1 gives the exact Jacobian. The cells are numbered in the order
of time. Information travels forwards, so J is then nearly block triangular and an incomplete LU
factorisation is nearly complete. The method is ours.
"""

from __future__ import annotations

from typing import Any

from petsc4py import PETSc

import dolfinx
import numpy as np

from ...types import Array
from .meshes import Field

_BATCH = 64
"""Rows of blocks handed to PETSc at a time: few enough to stay in the processor's cache."""


class Numbering:
    """PETSc's order of the cells: rank by rank, and in each rank by `keys` (cells,)."""

    def __init__(self, field: Field, keys: Array) -> None:
        self.comm = field.space.mesh.comm
        local = np.argsort(keys[field.cells[: field.owned]], kind="stable")
        self.cells = field.cells[local]
        """The cells that this rank owns, in that order, by their index in the whole mesh."""
        self.dofs = field.dofs[local]
        """dolfinx's local dofs of these cells, (cells, size)."""
        self.places = np.argsort(np.concatenate(self.comm.allgather(self.cells)))
        """The place in that order of each cell of the whole mesh."""


def _locate(field: Field, dofs: Array, numbering: Numbering) -> tuple[Array, Array]:
    """For each local dof, the place of its cell and its index in that cell."""
    cells, index = np.divmod(np.argsort(field.dofs.ravel())[dofs], field.dofs.shape[1])
    return numbering.places[field.cells[cells]], index


class _CellBlocks:
    """A bilinear form, assembled by dolfinx and read in blocks, sorted by row and column."""

    def __init__(
        self, form: dolfinx.fem.Form, test: Field, trial: Field, numbering: Numbering
    ) -> None:
        self._form, self._matrix = form, dolfinx.fem.create_matrix(form)
        height, self._width = self._matrix.block_size
        starts = self._matrix.indptr[: numbering.dofs.size + 1]
        rows = np.repeat(np.arange(numbering.dofs.size), np.diff(starts))
        columns = self._matrix.indices[: starts[-1]]
        row_cells, i = _locate(test, rows, numbering)
        column_cells, j = _locate(trial, columns, numbering)
        count = len(numbering.places)
        pairs, block = np.unique(row_cells * count + column_cells, return_inverse=True)
        self.rows, self.columns = np.divmod(pairs, count)
        shape = (len(pairs), test.dofs.shape[1], height, trial.dofs.shape[1])
        self._sources = np.empty(shape, dtype=np.intp)
        # Where each run of `width` entries of each block lies in dolfinx's array.
        self._sources[block, i, :, j] = np.arange(len(rows) * height).reshape(-1, height)

    def assemble(self) -> None:
        self._matrix.set_value(0.0)
        dolfinx.fem.assemble_matrix(self._matrix, self._form)  # type: ignore[arg-type]
        self._matrix.scatter_reverse()

    def read(self, blocks: slice) -> Array:
        """(blocks, test functions of a cell, trial functions of a cell)."""
        values = self._matrix.data.reshape(-1, self._width).take(self._sources[blocks], axis=0)
        return values.reshape(len(values), values.shape[1] * values.shape[2], -1)


class Jacobian:
    """`matrix` is J, from the compiled forms of ∂R/∂U and ∂R/∂ε. `kind` is "baij" or "aij"."""

    def __init__(
        self,
        forms: list[dolfinx.fem.Form],
        state: Field,
        viscosity: Field,
        numbering: Numbering,
        kind: str,
    ) -> None:
        self._state, self._unit = state, viscosity.to_ours.item()
        self._frozen = _CellBlocks(forms[0], state, state, numbering)
        self._by_viscosity = _CellBlocks(forms[1], state, viscosity, numbering)
        rows, starts = np.unique(self._frozen.rows, return_index=True)
        self._rows, self._starts, self._columns = (
            indices.astype(PETSc.IntType)
            for indices in (rows, np.append(starts, len(self._frozen.rows)), self._frozen.columns)
        )
        local = np.empty(len(numbering.places), dtype=int)
        local[numbering.places[state.cells]] = np.arange(len(state.cells))
        self._column_cells = local[self._columns]
        size = state.dofs.shape[1] * state.space.dofmap.bs
        self.matrix: Any = PETSc.Mat().create(numbering.comm)  # its stubs reject NumPy's arrays
        self.matrix.setSizes(((size * state.owned, PETSc.DECIDE),) * 2, bsize=size)
        self.matrix.setType(kind)
        # A triangle is coupled to itself and to three neighbours.
        width = 1 if kind == "baij" else size
        others = len(numbering.places) - state.owned
        self.matrix.setPreallocationNNZ((width * min(4, state.owned), width * min(3, others)))

    def assemble(self, gradients: Array) -> None:
        """`gradients` (local cells, size, D) is θ ∂ε/∂U in this package's basis."""
        self._frozen.assemble()
        self._by_viscosity.assemble()
        right = (self._state.to_ours.T @ gradients / self._unit).reshape(len(gradients), 1, -1)
        for first in range(0, len(self._rows), _BATCH):
            starts, rows = self._starts[first:][: _BATCH + 1], self._rows[first:][:_BATCH]
            batch = slice(starts[0], starts[-1])
            blocks = self._frozen.read(batch)
            blocks += self._by_viscosity.read(batch)[..., :1] * right[self._column_cells[batch]]
            columns = self._columns[batch]
            self.matrix.setValuesBlockedIJV(starts - starts[0], columns, blocks, rowmap=rows)
        self.matrix.assemble()
