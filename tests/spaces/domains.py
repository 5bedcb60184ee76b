"""Domains on the unit square, and what a mesh that follows one must satisfy."""

import numpy as np

from dolfinx_repod.domain.domain import SIDES, Domain


def square(periodic=(), seams=((), ()), axes=("x", "y")):
    return Domain(axes, np.array([[0.0, 1.0], [0.0, 1.0]]), periodic, None, seams)


def line(periodic=(), seams=()):
    return square(periodic, (seams, ()), ("x",))


def assert_follows(mesh, domain):
    mesh.validate()
    assert mesh.periodic == domain.periodic and mesh.is_strip == domain.is_line
    open_sides = {k for k, side in enumerate(SIDES.values()) if side.axis not in domain.periodic}
    assert set(mesh.sides.ravel()) == {-1, *open_sides}
    edges, twins = mesh.edges.reshape(-1, 2), mesh.twins.ravel()
    assert np.array_equal(edges[twins >= 0], -edges[twins[twins >= 0]])
    middles = domain.wrap(mesh.middles.reshape(-1, 2))
    assert np.array_equal(middles[twins >= 0], middles[twins[twins >= 0]])
    for axis, seams in enumerate(domain.seams):
        x = mesh.corners[..., axis]
        for seam in seams:
            assert not ((x.min(axis=1) < seam) & (x.max(axis=1) > seam)).any()
