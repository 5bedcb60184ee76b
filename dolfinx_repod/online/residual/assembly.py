"""Build the reduced residual's tables for some cells, from the modes and the test functions.

The weighted residual, equation (32a) of Taddei and Zhang (2020), is R_j = Σ_K ρ_K r_K(u, η_j), with
the cell residuals r_K of their equation (44). At a quadrature point the state is linear in the
coefficients α, and the map's position and gradient are affine in a. The tables hold those linear
maps, and the test functions η_j times ρ_K and the quadrature weights; see `reduced`.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ...spaces.triangles import dg_fields, triangle
from ...spaces.triangles.space import TriangleSpace
from ...types import Array
from .integrands import Integrand, build_integrands
from .reduced import Residual
from .shaping import Bending
from .stencils import Facets, cell_gradients, diffusion_stencil, facets_of
from .tables import Block, Diffusion
from .terms import Terms


def assemble(
    terms: Terms,
    space: TriangleSpace,
    tests: Array | None,
    weights: Array | None = None,
    continuous: bool = False,
) -> Residual:
    """The residual of the space's members, summed over the cells with `weights` (cells,).

    `tests` is (cells, size, D, J), or None to test against the whole DG basis. Cells of zero weight
    are left out. With `continuous` modes and tests, no neighbour is read, unless the law has a
    diffusion of its own.
    """
    weights = np.ones(len(space.mesh)) if weights is None else weights
    builder = _Builder(terms, space, tests, weights, continuous)
    formulas = build_integrands(terms, space.degree)
    blocks = {"cell": builder.cell_block(formulas["cell"])}
    for side, region in enumerate(("facet", *terms.sides), start=-1):
        if formulas[region].outputs and (space.mesh.sides[builder.cells] == side).any():
            blocks[region] = builder.facet_block(formulas[region], side)
    nodes = builder.nodes[0] if terms.is_shaped else None
    return Residual(terms, space.degree, blocks, builder.diffusion(), builder.cells, nodes)


def _stack(arrays: list[Array], points: int, width: int) -> Array:
    return np.array([a.reshape(points, width) for a in arrays]).reshape(len(arrays), points, width)


class _Slope(NamedTuple):
    """An input that is the derivative of one `component` of the position, in each `cell`.

    It is taken at the `local` points (cells, n, 2), along a `direction` (2,) or (cells, 2).
    """

    component: int
    cell: Array
    local: Array
    direction: Array


def _list_slopes(prefix: str, cell: Array, local: Array) -> dict[str, _Slope]:
    """The entries of the position's gradient, by rows."""
    return {f"{prefix}{k}": _Slope(k // 2, cell, local, np.eye(2)[k % 2]) for k in range(4)}


class _Builder:
    def __init__(
        self,
        terms: Terms,
        space: TriangleSpace,
        tests: Array | None,
        weights: Array,
        continuous: bool,
    ) -> None:
        self.terms, self.space, self.tests, self.weights = terms, space, tests, weights
        self.mesh, self.degree, self.continuous = space.mesh, space.degree, continuous
        self.cells = np.flatnonzero(weights)
        self.highest = triangle.size(self.degree - 1)
        self.heights = terms.measure_heights(self.mesh)

    @cached_property
    def nodes(self) -> tuple[Array, Array]:
        """The mapped nodes (2, nodes, 1 + M) that are read, and their numbers in each cell."""
        mesh, degree, cells = self.mesh, self.space.maps.degree, self.cells
        if self.terms.is_viscous:
            twins = mesh.twins[cells]
            cells = np.union1d(cells, twins[twins >= 0] // 3)
        local = triangle.nodes(degree)
        numbers = mesh.list_nodes(degree)
        used, first = np.unique(numbers[cells], return_index=True)
        position = self._tabulate_map(np.broadcast_to(local, (len(cells), *local.shape)), cells)[0]
        return np.concatenate(position)[first].swapaxes(0, 1).copy(), np.searchsorted(used, numbers)

    def _tabulate_bending(
        self, labels: list[str], slopes: dict[str, _Slope], groups: int, each: int
    ) -> Bending:
        """The `slopes` among the inputs that `labels` names, as sums over the shaped nodes."""
        degree, (nodes, numbers) = self.space.maps.degree, self.nodes
        weights = np.zeros((len(labels), groups, each, triangle.size(degree)))
        index = np.zeros((len(labels), groups, triangle.size(degree)), dtype=np.intp)
        for row, name in enumerate(labels):
            if name in slopes:
                component, cell, local, direction = slopes[name]
                along = self.mesh.inverse_jacobians[cell] @ direction[..., None]
                derivatives = (triangle.basis_gradient(degree, local) @ along[:, None])[..., 0]
                weights[row] = derivatives @ triangle.from_nodes(degree)
                index[row] = component * nodes.shape[1] + numbers[cell]
        return Bending(weights, index)

    def _tabulate_constant(self, values: Array, like: Array) -> Array:
        """A geometry input that no map changes, with the shape of the table `like`."""
        table = np.zeros_like(like)
        table[..., 0] = values
        return table

    def _tabulate_gradients(self, prefix: str, gradients: Array, cell: Array) -> dict[str, Array]:
        """The inputs that hold the modes' derivatives, from the basis's `gradients`."""
        by_x = self._tabulate_modes(f"{prefix}x", gradients[..., 0], cell)
        return by_x | self._tabulate_modes(f"{prefix}y", gradients[..., 1], cell)

    def _tabulate_trace(self, facets: Facets, far: bool) -> dict[str, Array]:
        """The inputs that `viscous` reads on one side of the `facets`."""
        gradient = self._tabulate_map(facets.local[facets.facet], facets.cell)[1]
        inputs = {f"{'gk'[far]}{k}": gradient[:, :, k // 2, k % 2] for k in range(4)}
        reach = np.linalg.norm(facets.normals, axis=1) / self.mesh.areas[facets.cell]
        inputs[f"reach{int(far)}"] = self._tabulate_constant(reach[:, None], gradient[:, :, 0, 0])
        return inputs | self._tabulate_gradients("uw"[far], facets.gradients, facets.cell)

    def _tabulate_modes(self, prefix: str, shapes: Array, cell: Array) -> dict[str, Array]:
        """Each field's modes (cells, points, N) under its input's name, from the basis `shapes`."""
        modes = self.space.modes[cell]
        return {f"{prefix}{k}": shapes @ modes[:, :, k] for k in range(self.terms.fields)}

    def _tabulate_map(self, local: Array, cell: Array) -> tuple[Array, Array]:
        """Φ (cells, n, 2, 1 + M) and ∇Φ (cells, n, 2, 2, 1 + M) at local points (cells, n, 2)."""
        maps, mesh = self.space.maps.placed, self.mesh
        fields = maps.fields[cell]
        straight = mesh.corners[cell, :1] + local @ mesh.jacobians[cell].swapaxes(1, 2)
        displacement = np.einsum("cqk,ckim->cqim", triangle.basis(maps.degree, local), fields)
        gradients = triangle.basis_gradient(maps.degree, local) @ mesh.inverse_jacobians[cell, None]
        displacement_gradient = np.einsum("cqkj,ckim->cqijm", gradients, fields)
        identity = np.broadcast_to(np.eye(2)[..., None], (*displacement_gradient.shape[:-1], 1))
        position = np.concatenate([straight[..., None], displacement], axis=-1)
        return position, np.concatenate([identity, displacement_gradient], axis=-1)

    def _build_block(
        self,
        integrand: Integrand,
        owner: Array,
        inputs: dict[str, Array],
        kinds: dict[str, Array],
        slopes: dict[str, _Slope],
    ) -> Block:
        """`inputs` are (groups, points, width), the test weights `kinds` (groups, points, size).

        On a shape, the inputs that `slopes` names come from the shaped nodes instead.
        """
        cell, each = self.cells[owner], kinds["value"].shape[1]
        points, (_, size, fields, modes) = len(owner) * each, self.space.modes.shape
        shapes = [self.weights[cell, None, None] * kinds[kind] for kind, _ in integrand.outputs]
        field = [k for _, k in integrand.outputs]
        if self.tests is None:
            first = (size * cell[:, None, None] + np.arange(size)) * fields
            rows = np.array([np.broadcast_to(first + k, shapes[0].shape) for k in field]).ravel()
            index = (rows, np.arange(len(rows)) // size)
            shape = (self.space.modes[..., 0].size, len(field) * points)
            test = scipy.sparse.csr_array((np.ravel(shapes), index), shape=shape)
        else:
            tests = self.tests[cell]
            test = np.array([w @ tests[:, :, k] for w, k in zip(shapes, field, strict=True)])
            test = test.reshape(-1, self.tests.shape[-1]).T
        state = _stack([inputs[name] for name in integrand.state], points, modes)
        width = 1 + len(self.space.map_modes)
        geometry = _stack([inputs[name] for name in integrand.geometry], points, width)
        if not self.terms.is_shaped:
            return Block(state, geometry, test)
        geometry[[name in slopes for name in integrand.geometry]] = 0.0
        bending = self._tabulate_bending(integrand.geometry, slopes, len(owner), each)
        return Block(state, geometry, test, bending)

    def cell_block(self, integrand: Integrand) -> Block:
        """The tables of -∫ ∇v · F_Φ - ∫ v · S_Φ over the cells."""
        local, rule = triangle.cell_rule(self.degree)
        cells = self.cells
        points = np.broadcast_to(local, (len(cells), *local.shape))
        position, gradient = self._tabulate_map(points, cells)
        shapes = triangle.basis(self.degree, local)
        inputs = {
            "x": position[:, :, 0],
            "y": position[:, :, 1],
            **self._tabulate_modes("u", shapes, cells),
        }
        inputs.update((f"g{k}", gradient[:, :, k // 2, k % 2]) for k in range(4))
        weight = -self.mesh.areas[cells, None, None] * rule[:, None]
        gradients = cell_gradients(self.mesh, self.degree, cells)
        kinds = {"dx": gradients[..., 0], "dy": gradients[..., 1], "value": shapes}
        weighted = {kind: weight * values for kind, values in kinds.items()}
        if self.terms.is_viscous:
            inputs.update(self._tabulate_gradients("u", gradients, cells))
        slopes = _list_slopes("g", cells, points)
        return self._build_block(integrand, np.arange(len(cells)), inputs, weighted, slopes)

    def facet_block(self, integrand: Integrand, side: int) -> Block:
        """The tables of ∫ v · H_Φ over the facets on a `side`, or the interior ones for -1.

        The mapped normal g G⁻ᵀ N of equation (12b) is the mapped tangent, turned by a right angle.
        On a side, the tables also hold BR2's terms for a prescribed value.
        """
        owner, near = facets_of(self.mesh, self.degree, self.cells, side)
        local = near.local[near.facet]
        position, gradient = self._tabulate_map(local, near.cell)
        length = np.linalg.norm(near.normals, axis=1)[:, None, None]
        edge = self.mesh.edges[near.cell, near.facet] / length[:, 0]
        tangent = np.einsum("fqijm,fj->fqim", gradient, edge)
        inputs = {"x": position[:, :, 0], "y": position[:, :, 1]}
        inputs.update(nx=tangent[:, :, 1], ny=-tangent[:, :, 0])
        inputs.update(self._tabulate_modes("u", near.values, near.cell))
        along, rule = (array[:, None] for array in triangle.facet_rule(self.degree))
        kinds = {"value": length * rule * near.values}
        slopes = _list_slopes("g", near.cell, local)
        slopes.update(nx=_Slope(1, near.cell, local, edge), ny=_Slope(0, near.cell, local, -edge))
        if self.terms.is_viscous:
            inputs.update(self._tabulate_trace(near, far=False))
            kinds["dx"], kinds["dy"] = length * rule * np.moveaxis(near.gradients, -1, 0)
        if side < 0:
            far = near if self.continuous and not self.terms.is_viscous else near.twins
            inputs.update(self._tabulate_modes("w", far.values, far.cell))
            if self.terms.is_viscous:
                inputs.update(self._tabulate_trace(far, far=True))
                slopes.update(_list_slopes("k", far.cell, far.local[far.facet]))
                tapered = length * edge[:, None] * np.sqrt(along * (1 - along) / 2)
                for axis, name in enumerate(("tx", "ty")):
                    inputs[name] = self._tabulate_constant(tapered[..., axis], inputs["x"])
            return self._build_block(integrand, owner, inputs, kinds, slopes)
        tensor = self.terms.diffusion
        stresses = near.stresses(tensor)
        kinds["gap"] = near.penalties(tensor) @ near.values - rule * stresses
        inputs.update(self._tabulate_modes("s", stresses / length, near.cell))
        for index in range(self.degree + 1):
            pick = np.zeros(stresses.shape[1:])
            pick[:, self.highest + index] = 1
            traces = self._tabulate_modes("h", pick, near.cell)
            inputs.update((f"{name}_{index}", values) for name, values in traces.items())
        inputs["height"] = self._tabulate_constant(self.heights[near.cell, None], inputs["x"])
        return self._build_block(integrand, owner, inputs, kinds, slopes)

    def diffusion(self) -> Diffusion:
        """The tables of the diffusion form, equation (13), split by the cell that gives ε."""
        mesh, modes = self.mesh, self.space.modes
        tensor = self.terms.diffusion
        owner, source, stencil = diffusion_stencil(
            mesh, dg_fields.degree_of(modes), self.cells, tensor, self.continuous
        )
        cell, channels = self.cells[owner], modes[0, ..., 0].size
        local = (stencil @ modes.reshape(stencil.shape[1], -1)).reshape(len(owner), channels, -1)
        local *= self.weights[cell, None, None]
        scatter = None
        if self.tests is None:
            rows = (channels * cell[:, None] + np.arange(channels)).ravel()
            index, shape = (rows, np.arange(len(rows))), (len(mesh) * channels, len(rows))
            scatter = scipy.sparse.csr_array((np.ones(len(rows)), index), shape=shape)
        else:
            local = self.tests[cell].reshape(len(owner), channels, -1).swapaxes(1, 2) @ local
        viscous, source = np.unique(source, return_inverse=True)
        higher_modes = np.ascontiguousarray(modes[viscous, 1:].transpose(1, 2, 0, 3))
        return Diffusion(higher_modes, self.heights[viscous], local, source, scatter)
