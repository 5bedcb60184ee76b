"""Conditions on a side are counted against the waves that enter there."""

import numpy as np
import pytest

from dolfinx_repod.law.scales import estimate_scales
from dolfinx_repod.law.sides import review_sides

from .test_mistakes import stream, water

SLOW, FAST = [1.0, 0.5], [1.0, 9.0]


def review(law, state):
    law = law._statement
    solution = np.ones(len(law.problem.box)), lambda at: np.tile(state, (at.shape[1], 1))
    return review_sides(law, estimate_scales(law), [solution])


@pytest.mark.parametrize(
    "side, function, state, counts",
    [
        ("left", lambda u: [u[0], u[1]], SLOW, (0, 1)),
        ("right", lambda u: [u[0], u[1]], SLOW, (0, 1)),
        ("left", lambda u: [u[0], 9.0], FAST, (1, 2)),
        ("left", lambda u: [u[0], 9.0 * u[0]], FAST, (1, 2)),
        ("left", lambda u: [u[0], 0.5], SLOW, None),
        ("left", lambda u: [u[0], -u[1]], FAST, None),
        ("left", lambda u: [1.0, 9.0], FAST, None),
        ("right", lambda u: [u[0], u[1]], FAST, None),
    ],
)
def test_conditions_against_incoming_waves(side, function, state, counts):
    law = water(**{"left": "open", side: lambda u, t, mu: function(u)})
    found = [note.split(" over")[0] for note in review(law, state).ill_posed]
    words = "the {} side has fewer conditions ({}) than incoming waves ({})"
    assert found == ([words.format(side, *counts)] if counts else [])


def test_an_open_side_of_a_steady_law_has_no_condition():
    (note,) = review(stream(), [1.0]).ill_posed
    assert "bottom" in note
    assert not review(stream(flux=lambda u, x, y, mu: ([u[0]], [0])), [1.0]).ill_posed


def test_a_value_that_is_not_attained():
    law = water(left=lambda u, t, mu: [u[0], 9.0], right=lambda u, t, mu: [2.0, u[1]])
    assert review(law, FAST).unattained == ["the right side's h by 50% for depth=1"]


@pytest.mark.parametrize(
    "changes, remedy",
    [
        ({"initial": lambda x, mu: [mu.depth - 1.05, 0]}, "correct initial, or narrow"),
        ({"left": lambda u, t, mu: [1.95 - mu.depth, 0]}, "correct the left side"),
    ],
)
def test_unphysical_data_are_not_blamed_on_the_flux(changes, remedy):
    with pytest.raises(ValueError, match=f"data are unphysical at .*h=-0.05.*depth=.*{remedy}"):
        water(**changes)
