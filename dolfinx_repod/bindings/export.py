"""A solution as a dolfinx function on the deformed mesh."""

from __future__ import annotations

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.cpp.graph import AdjacencyList_int32, AdjacencyList_int64

from ..errors import InputError
from ..results.elements import View
from ..results.rows import SolutionRows
from ..sources import dg as fem  # noqa: F401  (refuses a dolfinx that this was not written for)


def to_function(solution: SolutionRows, comm: MPI.Comm | None = None) -> dolfinx.fem.Function:
    """See `Solution.to_dolfinx`. Collective."""
    if comm is not None and not isinstance(comm, MPI.Comm):
        raise InputError(f"comm must be an MPI communicator, not {comm!r:.60}")
    fields = solution.problem.fields
    view, count = View(solution, fields), len(fields)
    mesh = _build_curved_mesh(view, MPI.COMM_WORLD if comm is None else comm)
    functions = dolfinx.fem.functionspace(mesh, ("DG", view.elements.field_degree, (count,)))
    function = dolfinx.fem.Function(functions, name="_".join(fields))
    values = np.moveaxis(view.evaluate(functions.element.interpolation_points)[1], 0, -1)
    cells = np.asarray(mesh.topology.original_cell_index)
    if len(cells):
        function.x.array.reshape(-1, count)[functions.dofmap.list] = values[cells]
    return function


def _build_curved_mesh(view: View, comm: MPI.Comm) -> dolfinx.mesh.Mesh:
    """The mesh with its nodes at Φ(X), as in (37) of Taddei and Zhang (2020). Collective."""
    cell, variant = view.elements.cell, basix.LagrangeVariant.equispaced
    axes, degree = (
        (view.dimension, 1)
        if cell == "interval"
        else (max(view.dimension, 2), view.elements.degree)
    )
    element = basix.ufl.element("Lagrange", cell, degree, variant, shape=(axes,))
    local = np.asarray(element.basix_element.points)
    points = view.evaluate(local)[0].reshape(-1, axes)
    node, first = view.elements.number_nodes(local)
    rows = slice(None) if comm.rank == 0 else slice(0)
    cells = node.reshape(-1, len(local))[rows].astype(np.int64)
    ghosts = dolfinx.mesh.GhostMode.shared_facet
    partitioner = dolfinx.mesh.create_cell_partitioner(ghosts, 2)  # type: ignore[call-arg]
    if len(first) == len(node):
        partitioner = dolfinx.mesh.create_cell_partitioner(_deal_cells, ghosts, 2)
    return dolfinx.mesh.create_mesh(
        comm, cells, ufl.Mesh(element), points[first][rows], partitioner
    )


def _deal_cells(
    comm: MPI.Comm, ranks: int, graph: AdjacencyList_int64, ghosting: bool
) -> AdjacencyList_int32:
    """Equal runs of cells for the ranks. A graph partitioner fails if no cell has a neighbour."""
    owners = np.arange(graph.num_nodes) * ranks // max(graph.num_nodes, 1)
    return AdjacencyList_int32(owners.astype(np.int32)[:, None])
