"""Blur stops modes from ringing at a front that strays, and leaves true features alone."""

import numpy as np
import pytest
from scipy.special import erf

from dolfinx_repod.reduction.overshoot.blur import blur_field
from dolfinx_repod.reduction.overshoot.ringing import filter_ringing
from dolfinx_repod.reduction.overshoot.transects import Transects
from dolfinx_repod.spaces.triangles.mesh import Mesh

from ..fronts import UNIT, field_of, profiles, reduced


def straying(x, y, point):
    """A front of height 1 + point[1], which strays only in the upper half."""
    stray = 0.008 * (point[0] - 0.5) * np.maximum(y - 0.5, 0)
    return (1 + point[1]) * (1 - erf((x - 0.5 - stray) / 0.002)) / 2


def overshoot(values):
    return np.max(np.maximum(values / (1 + UNIT[:, 1]) - 1, -values / (1 + UNIT[:, 1])))


def test_blur_keeps_a_slope_and_adds_its_width_to_a_front():
    mesh, width = Mesh.uniform(40, 40), 0.03
    lengths = np.full(len(mesh.points), width)
    inner = np.abs(mesh.corners - 0.5).max(axis=(1, 2)) < 0.4
    slope = field_of(lambda x, y: 2 * x - y, mesh)
    assert blur_field(mesh, slope, lengths)[inner] == pytest.approx(slope[inner], abs=1e-12)
    for a, b in [(1, 0), (0.6, 0.8), (0, 1)]:
        sharp, wide = (
            field_of(lambda x, y, w=w, a=a, b=b: erf((a * x + b * y - 0.6) / w / 2**0.5), mesh)
            for w in (0.04, 0.05)
        )
        miss = np.abs(blur_field(mesh, sharp, lengths) - wide)[inner].max()
        assert miss < np.abs(sharp - wide).max() / 4


def test_ringing_goes_and_the_steady_part_of_the_front_stays_sharp():
    snapshots, modes, alpha = reduced(straying)
    calm = filter_ringing(Transects(snapshots), modes, alpha, UNIT, 0.01, 1.0)
    assert overshoot(profiles(modes, alpha, 0.95)) > 0.08
    assert max(overshoot(profiles(calm, alpha, y)) for y in (0.6, 0.8, 0.95)) < 0.02
    assert np.abs(profiles(calm - modes, alpha, 0.1)).max() < 1e-9


def test_a_weak_shock_is_judged_by_its_own_jump():
    def height(point):
        return 0.15 + 1.7 * point[..., 1]

    def shape(x, y, point):
        stray = 0.002 * (1 - point[1]) ** 4
        return height(point) * (1 - erf((x - 0.5 - stray) / 0.002)) / 2

    snapshots, modes, alpha = reduced(shape)
    values = profiles(
        filter_ringing(Transects(snapshots), modes, alpha, UNIT, 0.01, 1.0), alpha, 0.6
    )
    assert np.maximum(values / height(UNIT) - 1, -values / height(UNIT)).max() < 0.02


def test_the_peaks_of_a_step_that_is_projected_on_a_cell_are_not_taken_for_true_ones():
    snapshots, modes, alpha = reduced(lambda x, y, point: (1 + point[1]) * (x < 0.5002), 1)
    calm = filter_ringing(Transects(snapshots), modes, alpha, UNIT, 0.01, 1.0, projected=True)
    assert overshoot(profiles(modes, alpha, 0.6)) > 0.08
    assert overshoot(profiles(calm, alpha, 0.6)) < 0.02


def test_the_budget_bounds_the_change():
    snapshots, modes, alpha = reduced(straying)
    free = filter_ringing(Transects(snapshots), modes, alpha, UNIT, 0.01, 1.0)
    budget = snapshots.relative_norms((free - modes) @ alpha.T).mean() / 4
    bound = filter_ringing(Transects(snapshots), modes, alpha, UNIT, 0.01, budget)
    assert 0 < snapshots.relative_norms((bound - modes) @ alpha[:8].T).mean() <= budget


@pytest.mark.parametrize(
    "shape",
    [
        lambda x, y, p: (1 + p[0]) * np.exp(20 * (x - 0.5)).clip(0, 1) * (x < 0.5) + p[1],
        lambda x, y, p: np.exp(-(((x - 0.5 - 0.004 * p[0]) / 0.002) ** 2)),
        lambda x, y, p: p[0] * x + p[1] * y,
    ],
    ids=["a true peak behind a shock", "a pulse", "no front"],
)
@pytest.mark.parametrize("projected", [False, True])
def test_what_does_not_ring_at_a_shock_is_kept(shape, projected):
    snapshots, modes, alpha = reduced(shape)
    assert np.array_equal(
        filter_ringing(Transects(snapshots), modes, alpha, UNIT, 0.01, 1.0, projected), modes
    )
