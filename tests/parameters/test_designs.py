"""Designs stay small and well spread, however many parameters there are."""

import itertools

import numpy as np
import pytest
import ufl
from scipy.spatial import KDTree

import dolfinx_repod as repod
from dolfinx_repod.parameters import designs


@pytest.mark.parametrize("count", [4, 8, 32, 64])
def test_the_first_samples_just_fix_a_plane(count):
    unit = designs.first_samples(count)
    assert len(unit) == count + 2 and 0 <= unit.min() < unit.max() <= 1
    assert np.linalg.cond(unit - 0.5) < 2
    assert np.linalg.cond(designs.scatter_points(3 * count, count, 0) - 0.5) < 6
    assert len(designs.cover_box(10, count)) == 12


def test_the_worst_corner_is_found_without_the_others():
    slopes = np.random.default_rng(0).normal(size=(9, 40))
    every = np.array(list(itertools.product((0, 1), repeat=9)))
    found = designs.seek_corners(lambda unit: unit @ slopes, 9)
    assert len(found) <= 8 and (found @ slopes).min() == pytest.approx((every @ slopes).min())


def test_a_shape_is_bounded_at_the_one_corner_where_it_is_highest():
    signs = np.random.default_rng(0).choice([-1, 1], 20).tolist()

    def top(x, mu):
        return 1 + ufl.sin(np.pi * x) * sum(s * getattr(mu, f"p{k}") for k, s in enumerate(signs))

    law = repod.SteadyLaw(
        fields=["u"],
        x=(0.0, 1.0),
        y=(0.0, top),
        parameters={f"p{k}": (-0.01, 0.01) for k in range(20)},
        flux=lambda u, x, y, mu: ([u[0]], [0 * u[0]]),
        left=lambda u, y, mu: [y],
        right="open",
        bottom="open",
        top="open",
    )
    assert law._statement.problem.domain.bounds[1, 1] == pytest.approx(1.2)


def test_too_many_parameters_are_refused():
    mu, x = np.random.default_rng(0).random((70, 65)), np.linspace(0, 1, 9)
    with pytest.raises(repod.InputError, match="at most 64 parameters, not 65"):
        repod.fit(mu, x, u=mu[:, :9])


def test_further_points_fill_the_box_better_than_the_widest_gaps_do():
    taken, box = designs.first_samples(2), designs.scatter_points(500, 2, 1)
    picks = (pick(box, np.ones(500), taken, 25) for pick in (designs.pick_filling, _pick_widest))
    others = designs.scatter_points(2000, 2, 2)
    ours, widest = (np.mean(KDTree(np.vstack([taken, z])).query(others)[0] ** 2) for z in picks)
    assert ours < 0.95 * widest


def _pick_widest(candidates, _, taken, count):
    for _ in range(count):
        taken = np.vstack([taken, candidates[KDTree(taken).query(candidates)[0].argmax()]])
    return taken
