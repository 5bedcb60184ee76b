"""The coefficients of force, on a model of a pressure whose integrals are known."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

pytest.importorskip("ufl")

import dolfinx_repod as repod
from dolfinx_repod.equations import Euler
from tests.domain.meshes import ring

gas = Euler(2)
stream = gas.free_stream(2.0, lambda x, y, mu: (3 * np.cos(mu.angle), 3 * np.sin(mu.angle)), 20.0)


@cache
def fit(derived=True):
    """On the unit circle, cp = -tilt · y. So the force is (0, π tilt), through the centre."""
    mesh, mu = ring(200, 2), np.random.default_rng(0).uniform([0, 1], [0.5, 2], (8, 2))
    u = np.zeros((8, len(mesh.points), 4)) + [2, 0, 0, 0]
    u[..., 3] = (20 - 9 * mu[:, 1:] * mesh.points[:, 1]) / 0.4
    names = {"fields": gas.fields, "parameters": ["angle", "tilt"], "registration": False}
    return repod.fit(mu, u=u, mesh=mesh, derived={"cp": stream.cp} if derived else None, **names)


def test_lift_drag_and_moment_and_their_derivatives():
    mu = fit().bounds.mean(axis=1) + [[0.0, 0.0], [0.05, 0.1]]
    (angle, tilt), solution = mu.T, fit().solve(mu)
    cos, sin, given = np.cos(angle), np.sin(angle), {"chord": 2.0, "about": (-1.0, 0.0)}
    exact = np.pi / 2 * np.array([tilt * cos, tilt * sin, tilt / 2])
    assert np.array(stream.coefficients(solution, "wall", **given)) == pytest.approx(
        exact, rel=1e-3
    )
    assert stream.coefficients(solution.row(1), "wall", **given) == pytest.approx(
        exact[:, 1], rel=1e-3
    )
    slopes = np.pi / 2 * np.array([[-tilt * sin, cos], [tilt * cos, sin], [0 * cos, 0 * cos + 0.5]])
    found = stream.coefficients_jacobian(solution, "wall", **given)
    assert np.swapaxes(found, 1, 2) == pytest.approx(slopes, abs=3e-3)


def test_the_stream_may_read_a_parameter_that_the_law_holds_fixed():
    given = {"parameters": {"angle": (0, 0.5), "tilt": (1, 2), "turn": 0.1}, "x": (0, 1)}
    law = repod.SteadyLaw(
        fields=["u"], flux=lambda u, x, mu: [u[0]], left=lambda *_: [1], right="open", **given
    )
    problem = replace(fit()._problem, box=law._statement.problem.box)
    model = pickle.loads(pickle.dumps(repod.Model(replace(fit()._surrogate, problem=problem))))
    turned = gas.free_stream(2.0, lambda x, y, mu: (np.cos(mu.turn), np.sin(mu.turn)), 20.0)
    lift, drag, _ = turned.coefficients(model.solve([0.3, 1.5]), "wall")
    assert drag / lift == pytest.approx(np.tan(0.1), rel=1e-3)


def test_a_solution_needs_its_cp():
    with pytest.raises(repod.InputError, match='state derived={"cp": stream.cp}'):
        stream.coefficients(fit(False).solve(fit().bounds.mean(axis=1)), "wall")
