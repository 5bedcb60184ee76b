"""A new mesh of the unit square from a metric: stretched by Gmsh, or else bisected by dolfinx."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np

from ..errors import NumericalError
from ..numerics.mesh import Mesh
from ..numerics.metric import SHORTEST, scaled_metric
from ..numerics.types import Array
from .meshes import from_dolfinx, to_dolfinx

_UNIT_SQUARE = np.array([[0.0, 1.0], [0.0, 1.0]])


def can_stretch() -> bool:
    try:
        import gmsh  # noqa: F401
    except (ImportError, OSError):
        return False
    return True


def remesh(
    background: Mesh, hessians: Array, cells: int, longest: float = 0.25, thinnest: float = SHORTEST
) -> Mesh:
    """About `cells` triangles that resolve `hessians` (vertices, 2, 2) given on `background`."""
    if not can_stretch():
        return _bisected(background, hessians, cells, longest)
    asked = float(cells)
    for _ in range(4):
        mesh = _stretched(background, scaled_metric(background, hessians, asked, longest, thinnest))
        if abs(len(mesh) / cells - 1) < 0.12:
            break
        asked *= cells / len(mesh)
    return mesh


def _stretched(background: Mesh, metric: Array) -> Mesh:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "arrays.npz"
        np.savez(path, corners=background.corners, metric=metric[background.cells])
        done = subprocess.run(
            [sys.executable, Path(__file__).with_name("mesher.py"), path],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env={**os.environ, "PYTHONHASHSEED": "0"},
        )
        if done.returncode:
            cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise NumericalError(f"Gmsh failed with status {done.returncode}: {cause}")
        with np.load(path) as arrays:
            return Mesh.canonical(arrays["points"], arrays["cells"]).checked()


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
