"""A solution as a dolfinx function on the deformed mesh."""

from __future__ import annotations

from typing import Any

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl

from ..errors import InputError
from ..geometry import dg_fields
from ..geometry.maps import map_degree
from ..geometry.problem import Problem
from ..results.batch import SolutionBatch


def to_function(problem: Problem, member: SolutionBatch, comm: MPI.Comm | None = None) -> Any:
    """See `Solution.to_dolfinx`. Collective."""
    if comm is not None and not isinstance(comm, MPI.Comm):
        raise InputError(f"comm must be an MPI communicator, not {comm!r:.60}")
    space = member.space
    mesh = _curved_mesh(problem, member, MPI.COMM_WORLD if comm is None else comm)
    count = len(problem.fields)
    functions = dolfinx.fem.functionspace(mesh, ("DG", space.degree, (count,)))
    function = dolfinx.fem.Function(functions, name="_".join(problem.fields))
    own = space.modes[np.asarray(mesh.topology.original_cell_index)] @ member.alpha[0]
    if len(own):
        values = (
            dg_fields.evaluate_local(own, functions.element.interpolation_points) * space.scales
        )
        function.x.array.reshape(-1, count)[functions.dofmap.list] = values
    return function


def _curved_mesh(problem: Problem, member: SolutionBatch, comm: MPI.Comm) -> Any:
    degree, variant = map_degree(member.space.degree), basix.LagrangeVariant.equispaced
    element = basix.ufl.element("Lagrange", "triangle", degree, variant, shape=(2,))
    local = np.asarray(element.basix_element.points)
    shares = np.rint(degree * np.column_stack([1 - local.sum(axis=1), local])).astype(int)
    # A node is known by the vertices that it lies between, each as often as its share.
    between = np.array([np.repeat(np.arange(3), share) for share in shares])
    keys = np.sort(member.space.mesh.cells[:, between], axis=-1).reshape(-1, degree)
    _, first, node = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    points = problem.domain.from_unit(member.space.maps.forward(member.a[0], local)).reshape(-1, 2)[
        first
    ]
    rows = slice(None) if comm.rank == 0 else slice(0)
    cells = node.reshape(-1, len(local))[rows].astype(np.int64)
    ghosts = dolfinx.mesh.GhostMode.shared_facet
    partitioner = dolfinx.mesh.create_cell_partitioner(ghosts, 2)  # type: ignore[call-arg]
    return dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(element), points[rows], partitioner)
