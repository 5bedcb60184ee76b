"""The solve for the map as a model's default."""

from dataclasses import replace
from pathlib import Path

import numpy as np

import dolfinx_repod as repod
from dolfinx_repod.online.gauss_newton import FAILED
from dolfinx_repod.online.projection import Projection


def test_it_is_the_default_where_training_chose_it_and_falls_back_on_projection(monkeypatch):
    stored = repod.load(Path(__file__).parent / "format_1" / "channel.h5")
    model = repod.Model(replace(stored._surrogate, record={"method": "joint"}))
    mu = np.random.default_rng(0).uniform(*model.bounds.T, (3, len(model.bounds)))
    joint, held = (stored.solve(mu, method=name) for name in ("joint", "projection"))
    assert np.array_equal(model.solve(mu).map_coefficients, joint.map_coefficients)
    assert not np.array_equal(joint.map_coefficients, held.map_coefficients)

    def fail(self, mu, a, start, *_):
        return 2 * start, 2 * a, np.full(len(mu), FAILED)

    monkeypatch.setattr(Projection, "solve_jointly", fail)
    assert np.array_equal(model.solve(mu).map_coefficients, held.map_coefficients)
    assert np.allclose(model.solve(mu).coefficients, held.coefficients)
