"""A .msh file, as Gmsh reads it."""

import shutil
import tempfile

import numpy as np
from numpy.typing import NDArray

try:
    import gmsh
except OSError as error:  # its wheel needs the system's OpenGL
    raise ImportError(str(error)) from None


def _list_cells(dimension: int, entities: list[int]) -> NDArray:
    """The tags of the corners, padded with 0, in the order of the cells' tags."""
    numbers, tables = [np.empty(0)], [np.empty((0, 8), int)]
    for entity in entities:
        for kind, tags, nodes in zip(*gmsh.model.mesh.getElements(dimension, entity)):
            corners = gmsh.model.mesh.getElementProperties(kind)[-1]
            table = nodes.reshape(len(tags), -1)[:, :corners].astype(int)
            numbers.append(tags)
            tables.append(np.pad(table, ((0, 0), (0, 8 - corners))))
    cells = np.concatenate(tables)[np.argsort(np.concatenate(numbers), kind="stable")]
    # Format 2 repeats a cell for each of its groups.
    return cells[np.sort(np.unique(cells, axis=0, return_index=True)[1])]


def _list_middles() -> NDArray:
    """The tags of both ends and the middle of each edge of a face of second order."""
    edges = [np.empty((0, 3), int)]
    for kind in gmsh.model.mesh.getElementTypes(2):
        if gmsh.model.mesh.getElementProperties(kind)[2] == 2:
            edges.append(gmsh.model.mesh.getElementEdgeNodes(kind).reshape(-1, 3).astype(int))
    return np.concatenate(edges)


def read(path: str) -> tuple[NDArray, NDArray, int, dict[str, NDArray], NDArray]:
    """The points, the cells, their dimension, each physical group's facets, and `_list_middles`."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        with tempfile.TemporaryDirectory() as folder:  # Gmsh runs any script NAME.opt beside it
            gmsh.merge(shutil.copyfile(path, f"{folder}/mesh.msh"))
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        order = np.argsort(tags)
        known = np.r_[0, tags[order].astype(int)]
        dimension = next((d for d in (3, 2, 1) if len(gmsh.model.mesh.getElementTypes(d))), 0)
        sides = {}
        for group in gmsh.model.getPhysicalGroups(dimension - 1):
            facets = _list_cells(dimension - 1, gmsh.model.getEntitiesForPhysicalGroup(*group))
            sides[gmsh.model.getPhysicalName(*group) or str(group[1])] = facets
        cells = np.searchsorted(known, _list_cells(dimension, [-1])) - 1
        sides = {name: np.searchsorted(known, facets) - 1 for name, facets in sides.items()}
        middles = np.searchsorted(known, _list_middles()) - 1
        return coordinates.reshape(-1, 3)[order], cells, dimension, sides, middles
    finally:
        gmsh.finalize()
