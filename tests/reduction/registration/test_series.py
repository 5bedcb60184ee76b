"""Registration in space alone."""

import numpy as np
import pytest

from dolfinx_repod.errors import InputError
from dolfinx_repod.reduction import register_series

X = (np.arange(300) + 0.5) / 300


def test_a_travelling_front_is_held_still():
    fronts = np.linspace(0.3, 0.6, 12)
    profiles = 2 - np.tanh((X - fronts[:, None]) / 0.02)
    # The last profile is a template too, so it must not show the front elsewhere.
    found = register_series(np.vstack([profiles, np.full(300, 3.0)]), most_templates=2)
    assert np.diff(found.positions, axis=1).min() > 0
    held = [np.interp(0.3, X, positions) for positions in found.positions[:-1]]
    np.testing.assert_allclose(held, fronts, atol=1.1 / 96)  # about a pixel of the sensor
    wanted = 2 - np.tanh((found.positions[:-1] - fronts[:, None]) / 0.02)
    np.testing.assert_allclose(found.profiles[:-1], wanted, atol=5e-3)


def test_one_profile_is_refused():
    with pytest.raises(InputError, match=r"\(300,\)"):
        register_series(X)
