"""A solution as a dolfinx function on the deformed mesh."""

from __future__ import annotations

from typing import Any

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl

from .. import fem  # noqa: F401  (refuses a dolfinx that this was not written for)
from ..errors import InputError
from ..geometry import dg_fields
from ..geometry.maps import map_degree
from ..geometry.problem import Problem
from ..results.batch import SolutionBatch
from ..types import Array


def to_function(
    problem: Problem, member: SolutionBatch, mu: Array, comm: MPI.Comm | None = None
) -> Any:
    """See `Solution.to_dolfinx`. Collective."""
    if comm is not None and not isinstance(comm, MPI.Comm):
        raise InputError(f"comm must be an MPI communicator, not {comm!r:.60}")
    space = member.space
    mesh = _build_curved_mesh(problem, member, MPI.COMM_WORLD if comm is None else comm)
    count = len(problem.fields)
    functions = dolfinx.fem.functionspace(mesh, ("DG", space.degree, (count,)))
    function = dolfinx.fem.Function(functions, name="_".join(problem.fields))
    own = space.modes[np.asarray(mesh.topology.original_cell_index)] @ member.alpha[0]
    if len(own):
        values = (
            dg_fields.evaluate_local(own, functions.element.interpolation_points) * space.scales
        )
        places = space.maps.forward(member.a[0], functions.element.interpolation_points)
        values = problem.apply_floors(places[mesh.topology.original_cell_index], mu, values)
        function.x.array.reshape(-1, count)[functions.dofmap.list] = values
    return function


def _build_curved_mesh(problem: Problem, member: SolutionBatch, comm: MPI.Comm) -> Any:
    """The mesh with its nodes at Φ(X), as in (37) of Taddei and Zhang (2020). Collective."""
    degree, variant = map_degree(member.space.degree), basix.LagrangeVariant.equispaced
    element = basix.ufl.element("Lagrange", "triangle", degree, variant, shape=(2,))
    local = np.asarray(element.basix_element.points)
    node, first = member.space.mesh.number_nodes(degree, local)
    points = problem.domain.from_unit(member.space.maps.forward(member.a[0], local)).reshape(-1, 2)[
        first
    ]
    rows = slice(None) if comm.rank == 0 else slice(0)
    cells = node.reshape(-1, len(local))[rows].astype(np.int64)
    ghosts = dolfinx.mesh.GhostMode.shared_facet
    partitioner = dolfinx.mesh.create_cell_partitioner(ghosts, 2)  # type: ignore[call-arg]
    return dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(element), points[rows], partitioner)
