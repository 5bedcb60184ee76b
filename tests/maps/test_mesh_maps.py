"""What flows and clocks must do, as `test_maps` has it for the maps of a box."""

import numpy as np
import pytest

from dolfinx_repod.domain.meshes.sites import Sites
from dolfinx_repod.maps.meshes import flows
from dolfinx_repod.maps.meshes.clocks import Clocks
from dolfinx_repod.maps.meshes.geometry import find_heights, find_walls, unfold
from tests.domain import meshes

MESHES = {
    "triangles": lambda: meshes.triangles(10),
    "ring": lambda: meshes.ring(60, 8),
    "layers": lambda: meshes.ring(60, 40, first=1e-4),
    "wedges": lambda: meshes.cube(6, "wedges"),
    "dome": lambda: meshes.dome(12),
    "circle": lambda: meshes.circle(60),
}


def build_flow(mesh, velocity):
    """The flow of a `velocity` (points, axes), less what would cross a wall."""
    geometry = unfold(mesh.simplices, find_heights(mesh.simplices))
    velocity = np.pad(velocity, ((0, 0), (0, geometry.points.shape[1] - velocity.shape[1])))
    points, barred = find_walls(geometry)
    velocity[points] -= np.einsum("kab,kb->ka", barred, velocity[points])
    return flows.Flows(geometry, velocity[None])


def swirl(mesh):
    """A rotation about z, which fades towards the sides of a box."""
    x = mesh.points
    if x.min() == 0:
        return np.sin(np.pi * x) * np.cos(2 * np.roll(x, 1, axis=1)) / 3
    fade = 3 * (x[:, 2:] - x[:, 2].min()) if x.shape[1] == 3 else 1
    return fade * np.c_[-x[:, 1], x[:, 0], 0 * x[:, 2:]]


@pytest.mark.parametrize("name", MESHES)
def test_walls_stay_walls_and_the_opposite_flow_is_the_inverse(name):
    mesh = MESHES[name]()
    flow, start, a = build_flow(mesh, swirl(mesh)), Sites(mesh, False).places, np.array([[0.3]])
    moved = flow.apply(a, start)
    there, back = (
        mesh.simplices.interpolate(mesh.points, z) for z in (moved, flow.apply(-a, moved))
    )
    assert np.abs(back - mesh.points).max() < 0.03 * np.abs(there - mesh.points).max()
    for facets in mesh.sides.values():
        on_side = np.isin(np.arange(len(mesh.points)), facets)
        assert mesh.simplices.interpolate(on_side * 1.0, moved)[on_side].min() > 0.97


def test_a_rotation_keeps_each_of_the_thin_layers():
    mesh = MESHES["layers"]()
    flow, layers = build_flow(mesh, swirl(mesh)), np.arange(len(mesh.points)) % 41
    moved = flow.apply(np.array([[0.4]]), Sites(mesh, False).places)
    assert np.abs(mesh.simplices.interpolate(layers * 1.0, moved) - layers).max() < 0.1
    turns = mesh.simplices.interpolate(mesh.points, moved) @ [1, 1j] / (mesh.points @ [1, 1j])
    assert np.angle(turns) == pytest.approx(0.4, abs=3e-3)


def test_a_trailing_edge_stands_still():
    ring = meshes.ring(60, 6)
    z = 1.1 * ring.points @ [1, 1j] - 0.1
    foil = ring.move(np.c_[(z + 1 / z).real, (z + 1 / z).imag])
    velocity = build_flow(foil, np.ones_like(foil.points)).modes[0]
    assert np.abs(velocity[0]).max() < 1e-12 and np.abs(velocity[15 * 7]).max() > 0.5


def test_points_that_follow_a_guide_end_where_they_would_alone(monkeypatch):
    mesh = meshes.triangles(70)
    flow, start = build_flow(mesh, swirl(mesh)), Sites(mesh, False).places
    ends = [flow.apply(np.ones((1, 1)), start)]
    monkeypatch.setattr(flows, "BLOCK", 100)
    ends.append(flow.apply(np.ones((1, 1)), start))
    alone, guided = (mesh.simplices.interpolate(mesh.points, places) for places in ends)
    assert len(flow.levels.groups) > 2 and np.abs(alone - guided).max() < 1e-9


def test_clocks_keep_the_ends_move_the_arrival_and_have_an_inverse():
    clocks, a = Clocks(np.log([0.25]), np.ones((1, 1))), np.log([2.0])
    moved = clocks.apply(a, np.s_[:], times := np.linspace(0, 1, 9))[0]
    assert moved[[0, 2, -1]] == pytest.approx([0, 0.5, 1]) and (np.diff(moved) > 0).all()
    assert clocks.invert(a, np.s_[:], moved)[0] == pytest.approx(times)
    assert (np.diff(clocks.apply(100 * a, np.s_[:], times)) > 0).all()
