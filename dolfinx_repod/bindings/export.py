"""A solution as a dolfinx function on the deformed mesh."""

from __future__ import annotations

from typing import Any

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import dolfinx.cpp
import numpy as np
import ufl

from .. import fem  # noqa: F401  (refuses a dolfinx that this was not written for)
from ..errors import InputError
from ..geometry.problem import Problem
from ..results.triangles.elements import Elements
from ..types import Array


def to_function(problem: Problem, elements: Elements, comm: MPI.Comm | None = None) -> Any:
    """See `Solution.to_dolfinx`. Collective."""
    if comm is not None and not isinstance(comm, MPI.Comm):
        raise InputError(f"comm must be an MPI communicator, not {comm!r:.60}")
    mesh = _build_curved_mesh(problem, elements, MPI.COMM_WORLD if comm is None else comm)
    count = len(problem.fields)
    functions = dolfinx.fem.functionspace(mesh, ("DG", elements.field_degree, (count,)))
    function = dolfinx.fem.Function(functions, name="_".join(problem.fields))
    values = elements.evaluate(functions.element.interpolation_points, *problem.fields)[1]
    own = np.asarray(mesh.topology.original_cell_index)
    if len(own):
        function.x.array.reshape(-1, count)[functions.dofmap.list] = values[own]
    return function


def _build_curved_mesh(problem: Problem, elements: Elements, comm: MPI.Comm) -> Any:
    """The mesh with its nodes at Φ(X), as in (37) of Taddei and Zhang (2020). Collective."""
    cell, degree = ("interval", 1) if elements.dimension == 1 else ("triangle", elements.degree)
    variant = basix.LagrangeVariant.equispaced
    element = basix.ufl.element("Lagrange", cell, degree, variant, shape=(elements.dimension,))
    local = np.asarray(element.basix_element.points)
    points = elements.evaluate(local, *problem.fields)[0].reshape(-1, elements.dimension)
    node, first = _number_nodes(problem, elements, local, len(points))
    rows = slice(None) if comm.rank == 0 else slice(0)
    cells = node.reshape(-1, len(local))[rows].astype(np.int64)
    ghosts = dolfinx.mesh.GhostMode.shared_facet
    partitioner = dolfinx.mesh.create_cell_partitioner(ghosts, 2)  # type: ignore[call-arg]
    if problem.domain.periodic:
        partitioner = dolfinx.mesh.create_cell_partitioner(_deal_cells, ghosts, 2)
    return dolfinx.mesh.create_mesh(
        comm, cells, ufl.Mesh(element), points[first][rows], partitioner
    )


def _number_nodes(
    problem: Problem, elements: Elements, local: Array, count: int
) -> tuple[Array, Array]:
    """The number of each of the elements' `count` nodes, and the first place of each number."""
    each = np.arange(count)
    if elements.dimension == 1:
        return (each + 1) // 2, np.r_[0, each[1::2]]
    if problem.domain.periodic:  # the cuts leave hanging nodes
        return each, each
    return elements.member.space.mesh.number_nodes(elements.degree, local)


def _deal_cells(comm: MPI.Comm, ranks: int, graph: Any, ghosting: bool) -> Any:
    """Equal runs of cells for the ranks. A graph partitioner fails if no cell has a neighbour."""
    owners = np.arange(graph.num_nodes) * ranks // max(graph.num_nodes, 1)
    return dolfinx.cpp.graph.AdjacencyList_int32(owners.astype(np.int32)[:, None])
