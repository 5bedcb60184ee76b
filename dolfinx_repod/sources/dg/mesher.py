"""Gmsh's anisotropic mesher, as a program: it replaces the metric in a file by a mesh.

The mesher orders vertices by their addresses in memory, so it repeats its result only in a fresh
process. This file imports nothing from the package, to start quickly.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise, product

import gmsh
import numpy as np

_OPTIONS = {
    "General.Terminal": 0,
    "Mesh.Algorithm": 7,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.LcIntegrationPrecision": 1e-4,
    "Mesh.SmoothRatio": 3.0,
    "Mesh.Smoothing": 0,
}


def lay_out(x: np.ndarray, y: np.ndarray, periodic: np.ndarray) -> None:
    """A surface for each rectangle between the lines at `x` and `y`, joined if `periodic`."""
    geo = gmsh.model.geo
    points: dict[tuple[float, float], int] = {}
    lines: dict[tuple[tuple[float, float], ...], int] = {}
    for (left, right), (bottom, top) in product(pairwise(x), pairwise(y)):
        corners = [(left, bottom), (right, bottom), (right, top), (left, top)]
        points.update({p: geo.addPoint(*p, 0) for p in corners if p not in points})
        loop = list(pairwise([*corners, corners[0]]))
        for p, q in loop:
            lines[p, q] = -lines[q, p] if (q, p) in lines else geo.addLine(points[p], points[q])
        geo.addPlaneSurface([geo.addCurveLoop([lines[ends] for ends in loop])])
    geo.synchronize()
    for axis in periodic:
        shift = np.eye(4)
        shift[axis, 3] = 1
        for (p, q), line in lines.items():
            if p[axis] == q[axis] == 0:
                opposite = lines[tuple(tuple(end + shift[:2, 3]) for end in (q, p))]
                gmsh.model.mesh.setPeriodic(1, [opposite], [line], shift.ravel())


def enclose(outline: np.ndarray, sizes: np.ndarray) -> None:
    """A surface within polygons of so many points each, the outer one first. No edge is cut."""
    geo, loops = gmsh.model.geo, []
    for polygon in np.split(outline, sizes.cumsum()[:-1]):
        points = [geo.addPoint(*point, 0) for point in polygon]
        lines = [geo.addLine(*ends) for ends in pairwise([*points, points[0]])]
        for line in lines:
            geo.mesh.setTransfiniteCurve(line, 2)
        loops.append(geo.addCurveLoop(lines))
    geo.addPlaneSurface(loops)
    geo.synchronize()


def generate(
    corners: np.ndarray, metric: np.ndarray, **layout: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Points and cells of a `layout`, for a `metric` (n, 3, 2, 2) at `corners` (n, 3, 2)."""
    for name, value in _OPTIONS.items():
        gmsh.option.setNumber(name, value)
    (enclose if "outline" in layout else lay_out)(**layout)
    tensors = np.zeros((len(metric), 3, 3, 3))
    tensors[..., :2, :2], tensors[..., 2, 2] = metric, 1.0
    places = np.pad(corners.swapaxes(1, 2), ((0, 0), (0, 1), (0, 0)))
    rows = [part.reshape(len(corners), -1) for part in (places, tensors)]
    view = gmsh.view.add("metric")
    gmsh.view.addListData(view, "TT", len(corners), np.hstack(rows).ravel())
    field = gmsh.model.mesh.field.add("PostView")
    gmsh.model.mesh.field.setNumber(field, "ViewTag", view)
    gmsh.model.mesh.field.setAsBackgroundMesh(field)
    gmsh.model.mesh.generate(2)
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    points = np.zeros((int(tags.max()) + 1, 3))
    points[tags] = coordinates.reshape(-1, 3)
    return points, gmsh.model.mesh.getElementsByType(2)[1].astype(int).reshape(-1, 3)


if __name__ == "__main__":
    # This copies PATH and the like, whose lengths must not shift the heap that makes the mesh.
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    # A new thread gets an empty heap, whatever the interpreter did to its own while starting.
    with np.load(sys.argv[1]) as arrays, ThreadPoolExecutor(1) as thread:
        points, cells = thread.submit(generate, **arrays).result()
    np.savez(sys.argv[1], points=points, cells=cells)
