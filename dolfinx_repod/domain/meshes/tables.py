"""A table in the plane, reduced to what a mesh's cells see of it."""

from __future__ import annotations

import numpy as np

from ...symbolic.reliefs import Facets
from ...symbolic.surfaces import Surface
from .cells import group_by_size
from .sites import Sites


def tabulate_on_cells(sites: Sites, table: Surface) -> Facets:
    """The values at the centres, read between them as `sites` in cells are.

    A level that is flat in the cells is then flat between them too.
    """
    mesh, fans = sites.mesh, []
    for rows, corners in group_by_size(mesh.cells):
        centres = np.broadcast_to(len(mesh.points) + rows[:, None], corners.shape)
        fans.append(np.dstack([centres, corners, np.roll(corners, -1, axis=1)]).reshape(-1, 3))
    values = sites.to_nodes @ table(*mesh.centres.T)
    return Facets(np.vstack([mesh.points, mesh.centres]), np.vstack(fans), values, False)
