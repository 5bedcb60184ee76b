"""Meshes that follow a domain: periodic sides, seams, and the strip of a line."""

import pickle

import numpy as np
import pytest

from dolfinx_repod.errors import InputError
from dolfinx_repod.spaces.triangles import dg_fields, triangle
from dolfinx_repod.spaces.triangles.bisection import refine_adaptively
from dolfinx_repod.spaces.triangles.mesh import Mesh
from dolfinx_repod.spaces.triangles.metric import recover_hessian

from ..domains import assert_follows, line, square

DOMAINS = [
    square((0,)),
    square((1,), ((0.1, 1 / 3), ())),
    square((0, 1), ((0.3,), (0.01, 0.7))),
    line(),
    line((0,), (0.3,)),
]


@pytest.mark.parametrize("domain", DOMAINS)
def test_a_mesh_keeps_to_its_domain(domain):
    mesh = Mesh.uniform(5, 4, domain)
    assert len(mesh) == 40 and len(mesh.refine()) == (80 if domain.is_line else 160)
    copies = Mesh.from_tree(mesh.to_tree()), pickle.loads(pickle.dumps(mesh))
    for found in (mesh, mesh.refine().refine(), *copies):
        assert_follows(found, domain)
    assert ("periodic" in mesh.to_tree()) == bool(domain.periodic)


@pytest.mark.parametrize("domain", DOMAINS)
def test_bisection_at_one_side_keeps_to_the_domain(domain):
    def errors(mesh):
        return mesh.areas**2 / (1e-3 + mesh.corners.mean(axis=1).min(axis=1)) ** 2

    mesh = refine_adaptively(errors, 0.0, 600, domain)
    assert_follows(mesh, domain)
    assert len(mesh) == pytest.approx(600, rel=0.1) and mesh.areas.max() > 8 * mesh.areas.min()


def test_a_strips_heights_are_its_widths():
    assert Mesh.uniform(5, 4, line()).heights == pytest.approx(1 / 20, rel=0.01)


def test_points_are_found_without_crossing_the_join():
    mesh, points = Mesh.uniform(9, 7, square((0, 1))), np.random.default_rng(0).random((200, 2))
    near = np.zeros(len(points), dtype=int)
    found = mesh.locate(*points.T, near)
    assert np.array_equal(found, Mesh.uniform(9, 7).locate(*points.T, near))


@pytest.mark.parametrize("counts", [(1, 1), (2, 3), (4, 4)])
def test_made_continuous_closes_the_jumps_across_the_join(counts):
    mesh = Mesh.uniform(*counts, square((0, 1)))
    field = dg_fields.make_continuous(mesh, np.random.default_rng(1).normal(size=(len(mesh), 10)))
    traces = dg_fields.evaluate_local(field, triangle.facet_points(3).reshape(-1, 2)).reshape(-1, 4)
    assert traces == pytest.approx(traces[mesh.twins.ravel(), ::-1])
    assert np.ptp(traces) > 1


@pytest.mark.parametrize("domain", [square((0, 1)), line((0,))])
def test_the_hessian_is_as_good_at_the_join_as_inside(domain):
    mesh = Mesh.uniform(40, 4, domain)
    wave = np.cos(2 * np.pi * mesh.points[:, :1])
    found = recover_hessian(mesh, wave)[:, :1, 0] / (2 * np.pi) ** 2
    assert found == pytest.approx(np.abs(wave), abs=0.02)


def test_sides_that_do_not_match_are_refused():
    tree = Mesh.uniform(3, 3, square((0,))).to_tree()
    x, y = tree["points"].T
    with pytest.raises(InputError, match="left and right .* do not match"):
        Mesh.from_tree({**tree, "points": np.column_stack([x, y ** (1 + x / 9)])})
    with pytest.raises(InputError, match="periodic axes"):
        Mesh.from_tree({**tree, "periodic": np.array([2])})
