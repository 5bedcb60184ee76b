"""Taddei and Zhang's bounds for the approximate minimum residual, on random linear problems."""

import numpy as np
import pytest

from dolfinx_repod.reduction import empirical_test_space, pod

SIZE, MODES = 40, 4
SEEDS = pytest.mark.parametrize("seed", range(8))


def singular_values(matrix):
    return np.linalg.svd(matrix, compute_uv=False)


class Family:
    """(A₀ + μ₁ A₁ + μ₂ A₂) u = F with A₀ indefinite, between spaces with random products."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        noise = rng.normal(size=(5, SIZE, SIZE)) / np.sqrt(SIZE)
        # The norm of u is |x u|, and that of a test function v is |y v|.
        self.x, self.y = np.eye(SIZE) + 0.6 * noise[:2]
        self._parts = self.y.T @ np.array([np.linalg.qr(noise[2])[0], *0.15 * noise[3:]]) @ self.x
        self.load = rng.normal(size=SIZE)
        self.training = [self.draw() for _ in range(20)]
        snapshots = np.column_stack([np.linalg.solve(a, self.load) for a in self.training])
        self.modes = pod(snapshots, self.x.T @ self.x, modes=MODES).modes

    def draw(self):
        return np.tensordot([1, *self.rng.uniform(-1, 1, 2)], self._parts, 1)

    def tests(self, size):
        duals = (operator @ self.modes for operator in self.training)
        return empirical_test_space(duals, self.y.T @ self.y, size)

    def riesz(self, duals):
        """Coordinates whose Euclidean norm is the dual norm."""
        return np.linalg.solve(self.y.T, duals)

    def reduced(self, operator, tests):
        matrix = tests.T @ operator @ self.modes
        return self.modes @ np.linalg.lstsq(matrix, tests.T @ self.load, rcond=None)[0]

    def proximity(self, operator, tests):
        """δ: the cosine of the widest angle from the optimal test space to `tests`."""
        optimal = np.linalg.qr(self.riesz(operator @ self.modes))[0]
        return singular_values(np.linalg.qr(self.y @ tests)[0].T @ optimal)[-1]


@SEEDS
@pytest.mark.parametrize("size", [MODES, 2 * MODES, 3 * MODES])
def test_stability_and_error_bounds(seed, size):
    family = Family(seed)
    x, modes, tests = family.x, family.modes, family.tests(size)
    for operator in (family.draw() for _ in range(10)):
        gamma, beta = singular_values(family.riesz(operator) @ np.linalg.inv(x))[[0, -1]]
        reduced_beta = singular_values(tests.T @ operator @ modes)[-1]
        delta = family.proximity(operator, tests)
        exact, found = np.linalg.solve(operator, family.load), family.reduced(operator, tests)
        best = np.linalg.norm(
            x @ (exact - modes @ np.linalg.lstsq(x @ modes, x @ exact, rcond=None)[0])
        )
        # The bounds hold for any test space, but say something only for a good one.
        assert delta > 0.9
        assert delta * beta <= reduced_beta <= gamma
        assert np.linalg.norm(x @ found) <= np.linalg.norm(family.riesz(family.load)) / reduced_beta
        assert np.linalg.norm(x @ (found - exact)) <= gamma / (delta * beta) * best


@SEEDS
def test_more_test_functions_lead_to_the_minimum_residual(seed):
    family = Family(seed)
    operator, spaces = family.draw(), [family.tests(k * MODES) for k in (1, 2, 3)]
    deltas = [family.proximity(operator, tests) for tests in spaces]
    assert deltas[0] < deltas[1] < deltas[2]
    # Three affine terms span every optimal test space with 3 N functions.
    weights = np.linalg.lstsq(
        family.riesz(operator @ family.modes), family.riesz(family.load), rcond=None
    )[0]
    found = family.reduced(operator, spaces[-1])
    np.testing.assert_allclose(found, family.modes @ weights, atol=1e-9)
