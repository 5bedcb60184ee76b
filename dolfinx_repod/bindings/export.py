"""A solution as a dolfinx function on the deformed mesh, or on the user's own."""

from __future__ import annotations

import math
from functools import partial

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.cpp.graph import AdjacencyList_int32, AdjacencyList_int64
from scipy.spatial import KDTree

from ..domain.domain import Domain
from ..domain.problem import Problem
from ..domain.vectors import find_vectors
from ..errors import InputError
from ..results.elements import View
from ..results.points import parse_times
from ..results.reader import Reader
from ..results.rows import SolutionRows
from ..sources import dg as fem  # noqa: F401  (refuses a dolfinx that this was not written for)
from ..types import Array
from .meshes import gather_rows

_NUDGES = (0.01, 0.1, 0.5)
"""How far towards the middle of its cell a node is moved, if a curved wall puts it outside."""
Tags = dict[str, int | tuple[int, ...]]


class Export(dolfinx.fem.Function):
    """A Function with its mesh's `facet_tags`, whose values are the numbers in `sides`."""

    facet_tags: dolfinx.mesh.MeshTags
    sides: Tags


def _choose_names(problem: Problem, name: str | None) -> tuple[str, ...]:
    """All fields, one quantity, or the components of a vector."""
    vectors = find_vectors(problem.quantities)
    if name is not None and not (isinstance(name, str) and name in [*problem.quantities, *vectors]):
        known = ", ".join([*problem.quantities, *vectors])
        raise InputError(f"there is no field or vector {name!r:.60}; there are {known}")
    return problem.fields if name is None else vectors.get(name, (name,))


def _read_time(domain: Domain, t: float | None) -> float | None:
    if t is not None and parse_times(domain, t).ndim:
        raise InputError("a Function is of one time t")
    return t if t is None else float(t)


def to_function(
    solution: SolutionRows, comm: MPI.Comm | None, name: str | None, t: float | None
) -> Export:
    """See `Solution.to_dolfinx`. Collective."""
    if comm is not None and not isinstance(comm, MPI.Comm):
        hint = "; name a field with name=" * isinstance(comm, str)
        raise InputError(f"comm must be an MPI communicator, not {comm!r:.60}{hint}")
    domain, names = solution.problem.domain, _choose_names(solution.problem, name)
    if domain.has_frames and not domain.mesh_files:
        raise InputError(
            "to_dolfinx needs triangles, and a solution in (x, y, t) has frames; "
            "give a Function on your own mesh with into=, and a time t"
        )
    view, count = View(solution, names, _read_time(domain, t)), len(names)
    mesh = _build_curved_mesh(view, MPI.COMM_WORLD if comm is None else comm)
    shape = None if name in solution.problem.quantities else (count,)
    element = dolfinx.fem.ElementMetaData("DG", view.elements.field_degree, shape)
    functions = dolfinx.fem.functionspace(mesh, element)
    function = Export(functions, name=name or "_".join(names))
    values = np.moveaxis(view.evaluate(functions.element.interpolation_points)[1], 0, -1)
    cells = np.asarray(mesh.topology.original_cell_index)
    if len(cells):
        function.x.array.reshape(-1, count)[functions.dofmap.list] = values[cells]
    function.facet_tags, function.sides = _tag_sides(mesh, _list_middles(solution))
    return function


def _list_middles(solution: SolutionRows) -> dict[str, Array]:
    """About the middle (k, axes) of each facet, on each side that has a normal."""
    domain, middles = solution.problem.domain, {}
    [(space, query)] = solution.list_queries(Reader.of(solution.problem, *solution.problem.fields))
    for side in () if domain.periodic else domain.traced_sides:
        boundary, trace = domain.open_side(side), space.trace(query, side)
        stations = boundary.build_rule(trace.joints, np.array([0.0, 1.0]), trace.degree, None)
        facet, points = stations.facet[0], boundary.place(stations, query.mu)[:, 0]
        middles[side] = np.transpose([np.bincount(facet, z) / np.bincount(facet) for z in points])
    return middles


def _tag_sides(
    mesh: dolfinx.mesh.Mesh, middles: dict[str, Array]
) -> tuple[dolfinx.mesh.MeshTags, Tags]:
    """Each side's number, from 1, on the facets nearest to its `middles`.

    Where sides overlap, the facets get a further number, which all of those sides list.
    """
    rim = mesh.topology.dim - 1
    mesh.topology.create_connectivity(rim, rim + 1)
    index, tags = mesh.topology.index_map(rim), Tags()
    facets = np.arange(index.size_local + index.num_ghosts, dtype=np.int32)
    own = dolfinx.mesh.compute_midpoints(mesh, rim, facets)[:, : mesh.geometry.dim]
    tree = KDTree(gather_rows(mesh, own[: index.size_local]))
    values = np.zeros(index.size_global, int)
    is_part = mesh.topology.dim < mesh.geometry.dim  # and then "surface" is all the cells
    sides = {z: tree.query(middles[z])[1] for z in middles if not (is_part and z == "surface")}
    for number, chosen in enumerate(sides.values(), 1):
        shared = np.unique(np.r_[0, values[chosen]], return_inverse=True)[1][1:]
        values[chosen] = np.where(shared, max(len(sides), values.max()) + shared, number)
    for side, chosen in sides.items():
        numbers = tuple(np.unique(values[chosen]).tolist())
        tags[side] = numbers if len(numbers) > 1 else numbers[0]
    values = values[index.local_to_global(facets)].astype(np.int32)
    return dolfinx.mesh.meshtags(mesh, rim, facets[values > 0], values[values > 0]), tags


def fill(
    solution: SolutionRows, function: dolfinx.fem.Function, name: str | None, t: float | None
) -> dolfinx.fem.Function:
    """Interpolate into the user's `function`; see `Solution.to_dolfinx`."""
    if not isinstance(function, dolfinx.fem.Function):
        raise InputError(f"into must be a dolfinx Function, not {function!r:.60}")
    problem, mesh = solution.problem, function.function_space.mesh
    names, time = _choose_names(problem, name), _read_time(problem.domain, t)
    axes = problem.domain.axes[: None if time is None else -1]
    if mesh.geometry.dim < len(axes):
        hint = "; give a time t" * ("t" in axes)
        raise InputError(f"the mesh has {mesh.geometry.dim} axes, for {', '.join(axes)}{hint}")
    if (size := math.prod(function.ufl_shape)) != len(names):
        raise InputError(
            f"the Function has {size} component(s), for {', '.join(names)}; choose with name="
        )
    index = mesh.topology.index_map(mesh.topology.dim)
    cells = np.arange(index.size_local + index.num_ghosts, dtype=np.int32)
    middles = dolfinx.mesh.compute_midpoints(mesh, mesh.topology.dim, cells).T[: len(axes)]

    def read(chosen: tuple[str, ...], nodes: Array) -> Array:
        def look_up(points: Array, outside: str) -> Array:
            return solution.read(chosen, [*points, time][: len(problem.domain.axes)], outside)[0]

        points = nodes[: len(axes)].astype(float)
        values = look_up(points, "nan")
        for share in _NUDGES:
            if len(lost := np.flatnonzero(np.isnan(values).all(axis=1))):
                inward = middles[:, lost // (len(values) // len(cells))] - points[:, lost]
                outside = "raise" if share == _NUDGES[-1] else "nan"
                values[lost] = look_up(points[:, lost] + share * inward, outside)
        return values.T

    def interpolate(part: dolfinx.fem.Function, chosen: tuple[str, ...]) -> None:
        if not part.ufl_element().is_mixed:
            return part.interpolate(partial(read, chosen))
        for sub in part.split():
            interpolate(sub, chosen[: (size := math.prod(sub.ufl_shape))])
            chosen = chosen[size:]

    interpolate(function, names)
    function.x.scatter_forward()
    return function


def _build_curved_mesh(view: View, comm: MPI.Comm) -> dolfinx.mesh.Mesh:
    """The mesh with its nodes at Φ(X), as in (37) of Taddei and Zhang (2020). Collective."""
    cell, variant = view.elements.cell, basix.LagrangeVariant.equispaced
    axes, degree = max(view.dimension, 2), view.elements.degree
    if cell == "interval":
        axes, degree = view.dimension, 1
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
