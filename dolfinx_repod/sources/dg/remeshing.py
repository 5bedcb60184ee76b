"""A new mesh of the unit square from a metric: stretched by Gmsh, or else bisected.

It follows the domain's seams and periodic sides. A line needs neither tool: its columns are graded.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from ...domain.domain import Domain
from ...errors import NumericalError, RepodError
from ...spaces.triangles.bisection import bisect, start_mesh
from ...spaces.triangles.mesh import Mesh
from ...spaces.triangles.mesh_lines import snap_to_seams
from ...spaces.triangles.metric import build_metric, count_cells, grade_columns
from ...types import Array, Tree

Kind = TypeVar("Kind", bound=Mesh)

_MESHER = Path(__file__).with_name("mesher.py")
_SECONDS, _SECONDS_PER_CELL = 60.0, 0.01
"""Gmsh's time limit, many times what it needs: on some metrics it never ends."""


def can_stretch() -> bool:
    try:
        import gmsh  # noqa: F401
    except (ImportError, OSError):
        return False
    return True


def remesh(
    background: Mesh,
    hessians: Array,
    cells: int,
    longest: float,
    thinnest: float,
    domain: Domain,
) -> Mesh:
    """About `cells` triangles that resolve `hessians` (vertices, 2, 2) given on `background`."""
    if domain.is_line:
        return grade_columns(background, hessians, cells, longest, thinnest, domain)
    if can_stretch():
        try:
            fill = partial(_fill_square, domain)
            return stretch_to(background, hessians, cells, longest, thinnest, fill)
        except RepodError as error:
            warnings.warn(f"{error}; cells are bisected instead, which needs more", stacklevel=2)
    return _bisect(background, hessians, cells, longest, domain)


def stretch_to(
    background: Kind,
    hessians: Array,
    cells: int,
    longest: float,
    thinnest: float,
    fill: Callable[[Kind, Array], Kind],
) -> Kind:
    """As `remesh`, by Gmsh. `fill` makes a mesh from a metric on the `background`."""
    asked = float(cells)
    for _ in range(4):
        mesh = fill(background, build_metric(background, hessians, asked, longest, thinnest))
        if abs(len(mesh) / cells - 1) < 0.12:
            break
        asked *= cells / len(mesh)
    return mesh


def _fill_square(domain: Domain, background: Mesh, metric: Array) -> Mesh:
    x, y = (np.unique([0.0, *seams, 1.0]) for seams in domain.seams)
    points, cells = run_gmsh(background, metric, x=x, y=y, periodic=np.array(domain.periodic, int))
    try:
        points = snap_to_seams(points, domain.seams)
        return Mesh.canonical(points, cells, domain.periodic).validate()
    except (RepodError, LookupError, ValueError) as error:
        raise NumericalError(f"Gmsh made no valid mesh: {error}") from None


def run_gmsh(background: Mesh, metric: Array, **layout: Array) -> tuple[Array, Array]:
    """The points and cells of `mesher.generate`, for a `metric` at the background's vertices."""
    seconds = _SECONDS + _SECONDS_PER_CELL * (count_cells(background, metric) + len(background))
    arrays: Tree = {"corners": background.corners, "metric": metric[background.cells], **layout}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "arrays.npz"
        np.savez(path, **arrays)
        try:
            done = subprocess.run(
                [sys.executable, _MESHER, path],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                env={**os.environ, "PYTHONHASHSEED": "0"},
                timeout=seconds,
            )
        except subprocess.TimeoutExpired:
            raise NumericalError(f"Gmsh did not finish in {seconds:.0f} s") from None
        except OSError as error:
            raise NumericalError(f"Gmsh could not be started: {error}") from None
        if done.returncode:
            cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise NumericalError(f"Gmsh failed with status {done.returncode}: {cause}")
        try:
            with np.load(path) as arrays:
                return arrays["points"], arrays["cells"]
        except (LookupError, ValueError) as error:
            raise NumericalError(f"Gmsh made no valid mesh: {error}") from None


def _bisect(background: Mesh, hessians: Array, cells: int, longest: float, domain: Domain) -> Mesh:
    centres = background.corners.mean(axis=1)
    strength = np.trace(hessians, axis1=1, axis2=2)[background.cells].mean(axis=1)
    mesh = start_mesh(int(np.ceil(1.5 / longest)), domain)
    while len(mesh) < cells:
        cell = mesh.locate(*centres.T)[0]
        errors = mesh.areas * np.bincount(cell, strength * background.areas, len(mesh))
        worst = np.argsort(errors)[-max(1, min(len(mesh) // 8, (cells - len(mesh)) // 4)) :]
        mesh = bisect(mesh, worst)[0]
    return Mesh.canonical(mesh.points, mesh.cells, mesh.periodic).validate()
