"""A front that only some runs have is carried on into the others."""

import numpy as np

from dolfinx_repod.parameters.trend import fit_trend


def test_runs_without_a_front_do_not_bend_its_trend():
    unit = np.random.default_rng(0).random((30, 2))
    places = np.column_stack([20 * unit[:, 0] - 10, 10 * unit @ [1, -2]])
    felt = np.column_stack([np.ones(30), unit @ [1, -2] > -0.5])
    found, stiffnesses = felt * places, 100 * felt[:, None] * np.eye(2)
    trend = fit_trend(unit, found, stiffnesses)
    assert np.abs(trend - places)[felt > 0].max() < 0.7
    lost = felt[:, 1] == 0
    assert np.abs(trend - places)[lost, 1].mean() < np.abs(places[lost, 1]).mean() / 4
