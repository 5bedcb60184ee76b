"""Periodic sides, diffusion, lines and shapes, as they are stated and refused."""

import numpy as np
import pytest
import ufl

import dolfinx_repod as repod
from dolfinx_repod.domain.problem import Problem
from dolfinx_repod.symbolic.tape import evaluate

BURGERS = {
    "fields": ["u"],
    "x": (0, 1),
    "t": (0, 1),
    "parameters": {"a": (0.1, 0.3)},
    "flux": lambda u, x, t, mu: [u[0] ** 2 / 2],
    "initial": lambda x, mu: [1 + mu.a * ufl.sin(2 * ufl.pi * x)],
    "left": "periodic",
    "right": "periodic",
}
CARRIED = {
    "fields": ["u"],
    "parameters": {"a": (0.1, 0.3)},
    "flux": lambda u, *_: ([u[0]], [0]),
    "left": lambda u, along, mu: [1],
    "right": "open",
    "bottom": "open",
    "top": "open",
}


def domain_of(**given):
    return repod.SteadyLaw(**CARRIED | given)._statement.problem.domain


def ring(a, b, mu):
    """A third of an annulus, clockwise."""
    return (1 + a * (1 + mu.a)) * ufl.cos(2 * b), -(1 + a * (1 + mu.a)) * ufl.sin(2 * b)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"right": "open"}, "left side is periodic and the right is not"),
        ({"top": "open"}, "no y, so it has no top"),
        ({"diffusion": lambda u, du, x, t, mu: [-mu.a * du[0]]}, "diffusion is negative"),
        ({"diffusion": lambda u, du, x, t, mu: [(x - 0.1) * du[0]]}, r"negative.*x=0(\.0\d*)?,"),
        ({"diffusion": lambda u, x, t, mu: [0]}, r"diffusion\(u, du, x, t, mu\)"),
        ({"y": (0, 1)}, r"flux\(u, x, y, t, mu\)"),
    ],
)
def test_a_mistake_in_a_law_is_named(change, message):
    with pytest.raises(repod.InputError, match=message):
        repod.Law(**BURGERS | change)


def test_a_diffusion_may_vanish_for_some_parameters():
    law = repod.Law(**BURGERS, diffusion=lambda u, du, x, t, mu: [(mu.a - 0.1) * du[0]])
    values = law._statement.data_samples()["initial"]
    assert law._statement.diffusivities(values).ravel() == pytest.approx(values["mu0"] - 0.1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"x": (0, 1), "y": (lambda x, mu: 4 * mu.a * x, 1)}, "folds at x=1, .*a=0.3"),
        # The walls touch between the nodes that are tried first, and only at one end of the box.
        (
            {"x": (0, 1), "y": (lambda x, mu: mu.a / 0.3 - 9 * (x - 0.4013) ** 2, 1)},
            r"pinches at x=0.40.*a=0.3",
        ),
        ({"shape": lambda a, b, mu: (a, a * b)}, "pinches at x=0, y=0"),
        ({"shape": lambda a, b, mu: (a, ufl.sqrt(b))}, "no finite slope"),
        ({"shape": ring, "x": (0, 1)}, "shape takes the place of x and y"),
        ({"shape": lambda a, b, mu: a}, "shape must return"),
        ({"shape": ring, "bottom": "periodic", "top": "periodic"}, "shaped domain cannot be per"),
    ],
)
def test_a_bad_shape_is_refused_with_its_place(given, message):
    with pytest.raises(repod.InputError, match=message):
        domain_of(**given)


def test_a_shape_is_inverted_and_measured_after_it_is_stored():
    problem = repod.SteadyLaw(**CARRIED, shape=ring)._statement.problem
    shape, mu = Problem.from_tree(problem.to_tree()).domain.shape, np.array([[0.1], [0.3]])
    points = np.random.default_rng(0).random((4000, 2))
    found = shape.invert(np.vstack([shape(points, mu[1]), [[0.0, 0.0]]]), mu)
    assert found[1, :-1] == pytest.approx(points, abs=1e-9) and np.isnan(found[:, -1]).all()
    assert np.array_equal(np.isnan(found[0, :-1, 0]), 1.3 * points[:, 0] > 1.1)
    assert shape.determinant(points, mu[1]).mean() == pytest.approx(2.3**2 - 1, rel=0.02)


def test_a_side_gets_the_outward_normal():
    law = repod.SteadyLaw(**CARRIED | {"left": lambda u, b, mu, n: [n[1]]}, shape=ring)._statement
    points = np.array([[0.0, 0.2], [0.0, 0.7]])
    [found] = evaluate(law.sides["left"], law.inputs(points, np.array([0.2])))
    assert found == pytest.approx(np.sin(2 * points[:, 1]))  # towards the centre
    ends = {"left": lambda u, t, mu, n: [2 + n], "right": lambda u, *_, n: [2 + n[0]]}
    sides = repod.Law(**BURGERS | ends)._statement.sides
    assert (sides["left"][0].data, sides["right"][0].data) == (1, 3)


def test_corners_and_jumps_in_data_become_seams():
    bed = repod.Table([0, 0.5, 1.2, 1.5, 2], [0, 0, 0.2, 0.287, 0.2])  # nearly straight at 1.2
    inflow = {"left": lambda u, y, mu: [ufl.conditional(y < 0.6, 1, 2)]}
    across, along = domain_of(x=(0, 2), y=(lambda x, mu: bed(x), 1), **inflow).seams
    assert across == pytest.approx([0.25, 0.75]) and along == pytest.approx([0.6])
    assert domain_of(x=(0, 2), y=(lambda x, mu: mu.a * ufl.sin(x), 1)).seams == ((), ())


def test_a_corner_that_moves_with_a_parameter_stays_on_its_seam():
    domain = domain_of(x=(0, 2), y=(lambda x, mu: 0.2 * ufl.max_value(0, x - 4 * mu.a), 1))
    [seam], mu = domain.seams[0], np.array([[0.1], [0.17], [0.3]])
    corners = domain.from_unit(np.array([[seam, 0.0]]), mu)
    assert corners == pytest.approx(np.column_stack([4 * mu, 0 * mu]))
    assert domain.from_unit(np.ones((1, 2)), mu) == pytest.approx(np.tile([2, 1], (3, 1)))
