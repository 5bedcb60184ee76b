"""Ritter's dam break on a dry bed, where the speed is 2(c + x/t)/3 up to the front at 2ct."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.online.bounding import bound_films
from dolfinx_repod.symbolic.formula import variables

X, T = np.linspace(-49.5, 49.5, 100), np.linspace(0, 4, 21)
DEPTHS, C = np.linspace(1, 2, 6), np.sqrt(9.81 * 1.5)


def ritter(depth):
    c = np.sqrt(9.81 * depth)
    fan = np.clip(X[:, None] / np.maximum(T, 1e-9), -c, 2 * c)
    h = (2 * c - fan) ** 2 / (9 * 9.81)
    return np.stack([h, h * 2 / 3 * (c + fan)], axis=-1)


@cache
def solution():
    model = repod.fit(DEPTHS, X, T, [*map(ritter, DEPTHS)], fields=["h", "q"])._surrogate
    h, q = variables("u", 2)
    problem = replace(model.problem, derived={"v": q / h, "mild": q / (1 + h), "twice": 2 * h})
    return repod.Model(bound_films(replace(model, problem=problem))).solve([1.5])


def test_what_no_run_has_below_zero_is_never_negative():
    assert solution()["h"].min() == 0 and solution()["q"].min() == 0


def test_a_field_that_is_called_positive_is_so_despite_noise():
    runs = [ritter(depth)[..., 0] - 0.01 for depth in DEPTHS[::2]]
    plain, cut = (repod.fit(DEPTHS[::2], X, T, runs, positive=p).solve([1.2]) for p in ((), "u"))
    assert plain["u"].min() < -0.009 and cut["u"].min() == 0
    with pytest.raises(repod.InputError, match="positive names 'h', which is none of u"):
        repod.fit(DEPTHS[::2], X, T, runs, positive=["h"])


def test_a_speed_is_bounded_in_the_film_and_true_in_deep_water():
    v = solution()["v"]
    assert 0.85 * 2 * C < v.max() < 1.1 * 2 * C
    assert v(X[:, None], T).max() <= v.max()
    assert v(2.0, 3.0) == pytest.approx(2 / 3 * (C + 2 / 3), rel=0.01)
    assert set(solution()._rows.problem.wet) == {"v"}


def test_dry_ground_counts_in_no_extreme():
    v, gauges = solution()["v"], [5.0, 45.0]
    assert v.min(gauges)[0] > 0.3 * C and v(5.0, 0.0) == 0
    assert np.isnan([v.min(gauges)[1], v.max(gauges)[1], v.peak_time(gauges)[1]]).all()
