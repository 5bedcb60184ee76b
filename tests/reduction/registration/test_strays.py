"""A front that vanishes in part of the range leaves the map alone in the rest."""

import numpy as np

from dolfinx_repod.domain.domain import Domain
from dolfinx_repod.domain.pixels import cell_centres
from dolfinx_repod.domain.problem import Problem
from dolfinx_repod.parameters.box import Box
from dolfinx_repod.reduction.registration.mapping import register_images
from dolfinx_repod.reduction.registration.options import MapOptions


def test_a_vanished_front_is_carried_on_along_its_trend():
    unit, x, ends = np.linspace(0, 1, 11)[:, None], cell_centres(64), np.array([[0.0, 1.0]] * 2)
    problem = Problem(("u",), Domain(("x",), ends), Box(("a",), ends[:1], np.zeros(1, bool)))
    places = 0.35 + 0.3 * unit
    runs = 2 + (unit > 0.25) * np.tanh((x - places) / 0.01)
    images = np.repeat(runs[:, None, :, None], len(x), axis=3)
    maps = register_images(problem, unit, images, MapOptions(), 0.02, 1e-4)
    found = 0.5 + maps.basis.evaluate(maps(unit), np.full((1, 2), 0.5))[..., 0]
    assert maps.strays == 3 and np.abs(found - places).max() < 0.01
