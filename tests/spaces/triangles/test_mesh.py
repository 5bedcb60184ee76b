"""Meshes, the search for points, and discontinuous fields on them."""

import numpy as np
import pytest
from scipy.spatial import Delaunay

from dolfinx_repod.errors import InputError
from dolfinx_repod.spaces.triangles import dg_fields, triangle
from dolfinx_repod.spaces.triangles.mesh import Mesh
from tests.spaces.triangles.sampling import evaluate_points


def scattered(power=1):
    """Delaunay in stretched coordinates, so that the cells are long and thin."""
    points = np.vstack([np.random.default_rng(0).random((300, 2)), Mesh.uniform(1, 1).points])
    points[:, 0] **= power
    return Mesh.canonical(points, Delaunay(points * [100, 1]).simplices).validate()


def graded():
    mesh = Mesh.uniform(150, 4)
    return Mesh(mesh.points ** [3, 1], mesh.cells).validate()


@pytest.mark.parametrize("make", [scattered, lambda: scattered(2), graded])
@pytest.mark.parametrize("far", [False, True])
def test_locate(make, far):
    mesh = make()
    points = np.vstack([np.random.default_rng(1).random((300, 2)) ** [4, 1], mesh.points])
    cell, r, s = mesh.locate(*points.T, np.full(len(points), len(mesh) - 1) if far else None)
    shares = np.column_stack([1 - r - s, r, s])
    assert shares.min() > -1e-9
    found = np.einsum("pv,pvd->pd", shares, mesh.points[mesh.cells[cell]])
    assert np.abs(found - points).max() < 1e-12


def test_refining_quarters_every_cell():
    mesh = scattered()
    fine = mesh.refine().validate()
    parent = mesh.locate(*fine.corners.mean(axis=1).T)[0]
    assert (np.bincount(parent) == 4).all()
    assert fine.areas == pytest.approx(mesh.areas[parent] / 4)


def test_the_canonical_order_ignores_the_numbering():
    mesh, rng = scattered(), np.random.default_rng(2)
    order = rng.permutation(len(mesh.points))
    cells = rng.permuted(rng.permutation(np.argsort(order)[mesh.cells]), axis=1)
    again = Mesh.canonical(mesh.points[order], cells)
    assert np.array_equal(again.points, mesh.points) and np.array_equal(again.cells, mesh.cells)


def test_twins_and_sides():
    mesh = Mesh.uniform(3, 5)
    edges, twins = mesh.edges.reshape(-1, 2), mesh.twins.ravel()
    assert np.array_equal(edges[twins >= 0], -edges[twins[twins >= 0]])
    for side, along in enumerate([(0, -1), (0, 1), (1, 0), (-1, 0)]):
        assert mesh.edges[mesh.sides == side].sum(axis=0) == pytest.approx(along)


def test_a_stored_mesh_with_a_hole_is_refused():
    tree = Mesh.uniform(3, 3).to_tree()
    assert len(Mesh.from_tree(tree)) == 18
    with pytest.raises(InputError, match="conforming"):
        Mesh.from_tree({**tree, "cells": tree["cells"][1:]})


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_fields_reproduce_polynomials(degree):
    def exact(points):
        return (points @ [[1, -2], [3, 1]] + 0.5) ** degree

    mesh, points = scattered(), np.random.default_rng(3).random((5, 7, 2))
    projected = dg_fields.project(exact(mesh.positions(triangle.cell_rule(degree)[0])), degree)
    interpolated = dg_fields.interpolate(exact(mesh.positions(triangle.nodes(degree))), degree)
    for field in (projected, interpolated, dg_fields.make_continuous(mesh, projected)):
        assert evaluate_points(mesh, field, points) == pytest.approx(exact(points), abs=1e-9)


def test_made_continuous_closes_every_jump():
    mesh = Mesh.uniform(3, 2)
    field = dg_fields.make_continuous(mesh, np.random.default_rng(4).normal(size=(len(mesh), 10)))
    traces = dg_fields.evaluate_local(field, triangle.facet_points(3).reshape(-1, 2)).reshape(-1, 4)
    twins = mesh.twins.ravel()
    assert traces[twins >= 0] == pytest.approx(traces[twins[twins >= 0], ::-1])
