"""A model with fewer digits answers as it did, and has a smaller file."""

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod.reduction.shortening import round_to, shorten_modes, shorten_residuals
from tests.launch import ROOT


def test_rounding_moves_no_value_by_more_than_half_its_step():
    rng = np.random.default_rng(0)
    values, steps = 10 ** rng.uniform(-30, 30, (2, 1000)) * [[-1], [1]]
    assert (np.abs(round_to(values, steps) - values) <= steps / 2).all()
    assert np.array_equal(round_to(values, 0 * steps), values)


@pytest.mark.parametrize("name", ["format_1/channel", "format_2/wedge"])
def test_the_answers_change_by_far_less_than_their_error(name, tmp_path):
    model = repod.load(ROOT / f"tests/online/{name}.h5")
    error = model.info["validation"]["error"]["mean"]
    short = repod.Model(shorten_residuals(shorten_modes(model._surrogate), error))
    mu = np.random.default_rng(0).uniform(*model.bounds.T, (4, len(model.bounds)))
    ours, theirs = (each.solve(mu, method="projection") for each in (short, model))
    assert np.abs(ours.vector - theirs.vector).sum() < error / 20 * np.abs(theirs.vector).sum()
    assert ours.error_estimate == pytest.approx(theirs.error_estimate, rel=0.02)
    sizes = []
    for each in (short, model):
        each.save(tmp_path / "model.h5")
        sizes.append((tmp_path / "model.h5").stat().st_size)
    assert sizes[0] < 0.8 * sizes[1]
