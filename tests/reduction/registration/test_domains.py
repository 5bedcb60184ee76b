"""Maps of rings and lines, and maps that leave a seam in place."""

import numpy as np
import pytest

from dolfinx_repod.domain.domain import Domain
from dolfinx_repod.domain.pixels import sample_image
from dolfinx_repod.domain.problem import Problem
from dolfinx_repod.maps.legendre import Legendre
from dolfinx_repod.parameters.box import Box
from dolfinx_repod.reduction.registration.mapping import register_images
from dolfinx_repod.reduction.registration.options import MapOptions
from dolfinx_repod.spaces.triangles.maps import MapSpace
from dolfinx_repod.spaces.triangles.mesh import Mesh

SQUARE = np.array([[0.0, 1.0], [0.0, 1.0]])
RING = Domain(("x", "t"), SQUARE, periodic=(0,))
UNIT, UNSEEN = np.linspace(0, 1, 7)[:, None], np.array([[0.07], [0.93]])


def register(domain, field):
    """The displacement at `UNSEEN` parameters, as a function of points (k, 2)."""
    problem = Problem(("u",), domain, Box(("a",), SQUARE[:1], np.zeros(1, bool)))
    images = [sample_image(lambda p, a=a: field(a, *p.T)[:, None] * 1.0, 128) for [a] in UNIT]
    maps = register_images(problem, UNIT, np.array(images), MapOptions(), 0.01, 1e-4)
    return lambda points: maps.basis.evaluate(maps(UNSEEN), points)


def test_a_pulse_that_goes_round_several_times_stands_still():
    moved = register(RING, lambda a, x, t: (x - (1 + 2 * a) * t - 0.3) % 1 < 0.25)
    t = np.linspace(0, 1, 11)
    shift = moved(np.column_stack([0.3 + 0 * t, t]))
    slow, fast = shift[..., 0] - (1 + 2 * UNSEEN) * (t + shift[..., 1])
    assert np.abs(slow).max() < 2e-2 and slow == pytest.approx(fast, abs=3e-3)


def test_a_profile_is_displaced_along_x_alone():
    moved = register(Domain(("x",), SQUARE), lambda a, x, y: 1 + (x < 0.4 + 0.2 * a))
    shift = moved(np.array([[0.5, 0.1], [0.5, 0.9]]))
    assert shift[..., 0] == pytest.approx(np.tile(0.2 * (UNSEEN - 0.5), 2), abs=2e-3)
    assert np.abs(shift[..., 1]).max() < 1e-9


def test_a_front_turns_about_a_corner_that_stays():
    domain = Domain(("x", "y"), SQUARE, seams=((0.3,), ()))
    moved = register(domain, lambda a, x, y: 1 + (y < (0.6 + 0.3 * a) * (x - 0.3)))
    assert np.abs(moved(np.array([[0.3, 0.0], [0.3, 0.6]]))[..., 0]).max() < 1e-8
    x, y = np.moveaxis([0.8, 0.375] + moved(np.array([[0.8, 0.375]])), -1, 0)
    assert y == pytest.approx((0.6 + 0.3 * UNSEEN) * (x - 0.3), abs=3e-3)


@pytest.mark.parametrize("count", [50, 5000])
@pytest.mark.parametrize("attempts", [0, 4])
def test_a_periodic_map_is_inverted_however_far_it_shifts(count, attempts, monkeypatch):
    monkeypatch.setattr("dolfinx_repod.spaces.triangles.maps._ATTEMPTS", attempts)
    rng = np.random.default_rng(count)
    modes = 0.01 * rng.normal(size=(1, 2, 3, 3))
    modes[0, 0, 0, :2] = -2.3, 0.9
    maps = MapSpace(Mesh.uniform(9, 7, RING), 2, modes, Legendre((0,)))
    local = rng.dirichlet(np.ones(3), count // 50)[:, 1:]
    target = maps.forward(np.ones(1), local).reshape(-1, 2) + [4, 0]
    found = maps.inverse(np.ones((1, 1)), np.zeros(len(target), int), target.T)
    assert maps.reference(*found).T == pytest.approx(
        maps.mesh.positions(local).reshape(-1, 2), abs=1e-7
    )
