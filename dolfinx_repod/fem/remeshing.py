"""A new mesh of the unit square from a metric: stretched by Gmsh, or else bisected by dolfinx."""

from __future__ import annotations

from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from ..numerics.mesh import Mesh
from ..numerics.metric import scaled_metric
from ..numerics.types import Array
from .meshes import from_dolfinx, to_dolfinx

_UNIT_SQUARE = np.array([[0.0, 1.0], [0.0, 1.0]])


def can_stretch() -> bool:
    try:
        import gmsh  # noqa: F401
    except (ImportError, OSError):
        return False
    return True


def remesh(background: Mesh, hessians: Array, cells: int, longest: float = 0.25) -> Mesh:
    """About `cells` triangles that resolve `hessians` (vertices, 2, 2) given on `background`."""
    if not can_stretch():
        return _bisected(background, hessians, cells, longest)
    asked = float(cells)
    for _ in range(4):
        mesh = _stretched(background, scaled_metric(background, hessians, asked, longest))
        if abs(len(mesh) / cells - 1) < 0.12:
            break
        asked *= cells / len(mesh)
    return mesh


def _stretched(background: Mesh, metric: Array) -> Mesh:
    import gmsh

    ours = not gmsh.isInitialized()
    if ours:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    options = {
        "General.Terminal": 0,
        "Mesh.Algorithm": 7,
        "Mesh.MeshSizeFromPoints": 0,
        "Mesh.MeshSizeExtendFromBoundary": 0,
        "Mesh.LcIntegrationPrecision": 1e-4,
        "Mesh.SmoothRatio": 3.0,
        "Mesh.Smoothing": 0,
    }
    before = {name: gmsh.option.getNumber(name) for name in options}
    try:
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        return _generate(gmsh, background, metric)
    finally:
        for name, value in before.items():
            gmsh.option.setNumber(name, value)
        if ours:
            gmsh.finalize()


def _generate(gmsh: Any, background: Mesh, metric: Array) -> Mesh:
    gmsh.model.add("dolfinx_repod")
    geo = gmsh.model.geo
    corners = [geo.addPoint(x, y, 0) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    lines = [geo.addLine(corners[k], corners[(k + 1) % 4]) for k in range(4)]
    geo.addPlaneSurface([geo.addCurveLoop(lines)])
    geo.synchronize()
    tensors = np.zeros((len(metric), 3, 3))
    tensors[:, :2, :2], tensors[:, 2, 2] = metric, 1.0
    places = np.pad(background.corners.swapaxes(1, 2), ((0, 0), (0, 1), (0, 0)))
    rows = [part.reshape(len(background), -1) for part in (places, tensors[background.cells])]
    view = gmsh.view.add("metric")
    gmsh.view.addListData(view, "TT", len(background), np.hstack(rows).ravel())
    field = gmsh.model.mesh.field.add("PostView")
    gmsh.model.mesh.field.setNumber(field, "ViewTag", view)
    gmsh.model.mesh.field.setAsBackgroundMesh(field)
    gmsh.model.mesh.generate(2)
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    points = np.zeros((int(tags.max()) + 1, 3))
    points[tags] = coordinates.reshape(-1, 3)
    cells = gmsh.model.mesh.getElementsByType(2)[1].astype(int).reshape(-1, 3)
    gmsh.view.remove(view)
    gmsh.model.remove()
    return Mesh.canonical(points, cells).checked()


def _bisected(background: Mesh, hessians: Array, cells: int, longest: float) -> Mesh:
    centres = background.corners.mean(axis=1)
    strength = np.trace(hessians, axis1=1, axis2=2)[background.cells].mean(axis=1)
    mesh = Mesh.uniform(*[int(np.ceil(1.5 / longest))] * 2)
    while len(mesh) < cells:
        cell = mesh.locate(*centres.T)[0]
        errors = mesh.areas * np.bincount(cell, strength * background.areas, len(mesh))
        worst = np.argsort(errors)[-max(1, min(len(mesh) // 8, (cells - len(mesh)) // 4)) :]
        domain = to_dolfinx(mesh, MPI.COMM_SELF)
        domain.topology.create_connectivity(2, 1)
        marked = np.flatnonzero(np.isin(domain.topology.original_cell_index, worst))
        edges = dolfinx.mesh.compute_incident_entities(
            domain.topology, marked.astype(np.int32), 2, 1
        )
        mesh = from_dolfinx(dolfinx.mesh.refine(domain, edges)[0], _UNIT_SQUARE)
    return mesh
