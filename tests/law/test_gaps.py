"""A gap in a levee is found wherever the levee runs, and a levee without one has none."""

import numpy as np
import pytest
import ufl

import dolfinx_repod as repod
from dolfinx_repod.equations import ShallowWater
from dolfinx_repod.law.features import find_features
from tests.models import ALONE
from tests.sources.finite_volume.test_water import state

GAP, THIN = 2e-5, 1e-4
BENDS = repod.Table([0, 0.2, 0.6, 1], [0.4, 0.6, 0.5, 0.8])
NOTCH = repod.Table([0, 0.3 - GAP, 0.3, 0.3 + GAP, 1], [1, 1, 0.5, 1, 1])


def bell(z, width):
    """It is that wide at half its height."""
    return ufl.exp(-np.log(16) * (z / width) ** 2)


def wall(z, width):
    return ufl.conditional(abs(z) < width / 2, 1, 0)


def ridge(z, width):
    return ufl.max_value(0, 1 - abs(z) / width)


def distance(x, y, start, end):
    """From the segment between two points."""
    (a, b), (c, d) = start, np.subtract(end, start)
    s = ufl.min_value(ufl.max_value(((x - a) * c + (y - b) * d) / (c * c + d * d), 0), 1)
    return ufl.sqrt((x - a - s * c) ** 2 + (y - b - s * d) ** 2)


def two_walls(x, y, gap):
    ends = [(0.5 + 0.3 * z, z) for z in (0, 0.3 - gap * GAP, 0.3 + gap * GAP, 1)]
    return wall(ufl.min_value(distance(x, y, *ends[:2]), distance(x, y, *ends[2:])), GAP)


LEVEES = {
    "oblique": lambda x, y, gap: bell(x + 0.7 * y - 0.81, 1e-6) * (1 - gap * bell(y - 0.3, GAP)),
    "winding": lambda x, y, gap: ridge(x - 0.5 - 0.1 * ufl.sin(9 * y), THIN) * NOTCH(y) ** gap,
    "ring": lambda x, y, gap: (
        wall(ufl.sqrt((x - 0.5) ** 2 + (y - 0.4) ** 2) - 0.3, THIN) * (1 - gap * wall(y - 0.3, GAP))
    ),
    "surveyed": lambda x, y, gap: (
        0.3 * x + ridge(x - BENDS(y), THIN) * (1 - gap * wall(y - 0.3, GAP))
    ),
    "thick": lambda x, y, gap: wall(x - y - 0.2, 0.02) * (1 - gap * wall(y + 0.3 * x - 0.45, GAP)),
    "two walls": two_walls,
    "glancing": lambda x, y, gap: ridge(y - 0.1 * x + 0.03, 1e-3) * (1 - gap * wall(x - 0.8, GAP)),
    "short of a side": lambda x, y, gap: (
        ridge(x - 0.4 * y - 0.3, THIN) * ufl.conditional(y < gap * GAP / 2, 0, 1)
    ),
    "among hills": lambda x, y, gap: (
        200 * ufl.max_value(0, abs(y - 0.3) - 0.2) ** 2
        + ridge(x - 0.4 * y - 0.3, THIN) * (1 - gap * wall(y - 0.3, GAP))
    ),
    "on a slope": lambda x, y, gap: (
        30 * x + ridge(x - 0.1 * y - 0.3, THIN) * (1 - gap * wall(y - 0.3, GAP))
    ),
    "forked": lambda x, y, gap: (
        ufl.max_value(ridge(x - 0.5, THIN), ridge(x - 0.3 - 0.3 * y, THIN))
        * (1 - gap * wall(y - 0.3, GAP))
    ),
}


def flood(bed):
    water = ShallowWater(2, bed=lambda x, y, mu: bed(x, y))
    start = dict(initial=lambda x, y, mu: [ufl.conditional(x < 0.1, 0.5, 0), 0, 0])
    return state(water, x=(0, 1), y=(0, 1), t=(0, 1), **start)


@pytest.mark.parametrize("name", LEVEES)
def test_a_gap_is_found_with_its_place_and_width(name):
    whole, breached = (flood(lambda x, y, gap=gap: LEVEES[name](x, y, gap)) for gap in (0, 1))
    # The ground between the arms of a fork is a trough, though a wide one.
    assert all(f.width > 0.005 for f in find_features(whole._statement, np.zeros((1, 0))))
    gap = min(find_features(breached._statement, np.zeros((1, 0))), key=lambda f: f.width)
    y = {"short of a side": 0, "glancing": 0.05}.get(name, 0.3)
    assert float(gap.place.split("y=")[1]) == pytest.approx(
        y, abs=0.005 if name in ("thick", "glancing") else GAP
    )
    assert GAP / 2 < gap.width < 2 * GAP


def test_a_gap_that_no_grid_sees_misses_the_tolerance():
    law = flood(lambda x, y: LEVEES["oblique"](x, y, 1))
    with pytest.warns(repod.AccuracyWarning, match="unknown: the bed has a feature near x=0.6"):
        assert repod.solve(law, [], 0.1, max_cells=2000, **ALONE).error_estimate == 1
