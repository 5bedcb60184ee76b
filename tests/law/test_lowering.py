"""Lowered UFL against NumPy, and the bound on wave speeds against eigenvalues."""

import itertools

import numpy as np
import pytest
import scipy.special
import ufl

import dolfinx_repod as repod
from dolfinx_repod.law.pointwise import ScaledLaw
from dolfinx_repod.law.tracing.expressions import stand_in
from dolfinx_repod.law.tracing.lowering import lower
from dolfinx_repod.symbolic.formula import variable
from dolfinx_repod.symbolic.tape import evaluate

# Ties and zeros are where comparisons and atan2 go wrong.
A, B = np.meshgrid(*[[-0.9, -0.4, 0.0, 0.3, 0.8]] * 2)


def flag(condition):
    return ufl.conditional(condition, 1, 0)


def slope(a, b):
    a = ufl.variable(a)
    return ufl.diff(ufl.sin(a * b), a)


def same(function):
    return function, function


PAIRS = {
    "arithmetic": same(lambda a, b: (a - 2 * b) / (3 + a) - abs(b) + 1 / (b - 2)),
    "powers": same(lambda a, b: a**3 + (a + 1) ** -1 + (b + 1) ** 0.5 + (a + 1) ** b + 2**a),
    "numpy numbers": same(lambda a, b: np.float64(2) * a + b * np.int64(3)),
    **{
        name: (lambda a, b, f=name: getattr(ufl, f)(a), lambda a, b, f=name: getattr(np, f)(a))
        for name in ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    "ln": (lambda a, b: ufl.ln(a + 1), lambda a, b: np.log(a + 1)),
    "asin": (lambda a, b: ufl.asin(a), lambda a, b: np.arcsin(a)),
    "acos": (lambda a, b: ufl.acos(a), lambda a, b: np.arccos(a)),
    "atan": (lambda a, b: ufl.atan(a), lambda a, b: np.arctan(a)),
    "erf": (lambda a, b: ufl.erf(a), lambda a, b: scipy.special.erf(a)),
    "sign": (lambda a, b: ufl.sign(a), lambda a, b: np.sign(a)),
    "atan2": (ufl.atan2, np.arctan2),
    "min": (ufl.min_value, np.minimum),
    "max": (ufl.max_value, np.maximum),
    "lt": (lambda a, b: flag(a < b), np.less),
    "le": (lambda a, b: flag(a <= b), np.less_equal),
    "gt": (lambda a, b: flag(a > b), np.greater),
    "ge": (lambda a, b: flag(a >= b), np.greater_equal),
    "eq": (lambda a, b: flag(ufl.eq(a, b)), np.equal),
    "ne": (lambda a, b: flag(ufl.ne(a, b)), np.not_equal),
    "and": (lambda a, b: flag(ufl.And(a > 0, b > 0)), lambda a, b: (a > 0) & (b > 0)),
    "or not": (lambda a, b: flag(ufl.Or(a > 0, ufl.Not(b > 0))), lambda a, b: (a > 0) | (b <= 0)),
    "unused branch": (
        lambda a, b: ufl.conditional(a > 0, ufl.sqrt(a), b),
        lambda a, b: np.where(a > 0, np.sqrt(np.abs(a)), b),
    ),
    "dot": (
        lambda a, b: ufl.dot(ufl.as_vector([a, b]), ufl.as_vector([b, 2])),
        lambda a, b: a * b + 2 * b,
    ),
    "matrix": (
        lambda a, b: (ufl.as_matrix([[1, a], [b, 2]]) * ufl.as_vector([a, b]))[1],
        lambda a, b: a * b + 2 * b,
    ),
    "diff": (slope, lambda a, b: b * np.cos(a * b)),
}


@pytest.mark.parametrize("name", PAIRS)
def test_lowering_matches_numpy(name):
    stated, direct = PAIRS[name]
    formula = lower(stated(stand_in(variable("mu0")), stand_in(variable("mu1"))))
    assert evaluate([formula], {"mu0": A, "mu1": B})[0] == pytest.approx(1.0 * direct(A, B))


def test_diff_sees_through_a_table():
    x = ufl.variable(stand_in(variable("x")))
    bed = repod.Table([0, 1, 3], [0, 2, 1])
    formula = lower(ufl.diff(x * bed(2 * x), x))
    assert evaluate([formula], {"x": np.array([0.25, 1.0])})[0] == pytest.approx([2, 0.5])


def test_an_unsupported_operation_is_named():
    with pytest.raises(repod.InputError, match="BesselJ cannot be part of a law"):
        lower(ufl.bessel_J(1, stand_in(variable("x"))))


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5])
def test_the_wave_speed_bounds_the_eigenvalues(count):
    rng = np.random.default_rng(count)
    matrix, sizes = rng.normal(size=(count, count)), 10.0 ** rng.integers(-3, 4, count)
    matrix += matrix.T

    def flux(u, x, t, mu):
        v = [entry / size for entry, size in zip(u, sizes)]
        return [
            size * (own**2 / 2 + sum(a * entry for a, entry in zip(row, v)))
            for size, own, row in zip(sizes, v, matrix)
        ]

    law = repod.Law(
        fields=list("abcde"[:count]),
        x=(0, 4),
        t=(0, 2),
        flux=flux,
        initial=lambda x, mu: sizes,
        left="open",
        right="open",
    )
    scaled, angle = ScaledLaw(law._statement), rng.uniform(0, 2 * np.pi, 200)
    state, nx, ny = rng.normal(size=(count, 200)), np.cos(angle), np.sin(angle)
    values = {"nx": nx, "ny": ny, "speed0": 1e-6, "speed1": 1e-6}
    for d in range(count):
        values |= {f"u{d}": state[d], f"scale{d}": sizes[d]}
    bound = evaluate([scaled.speed(scaled.u, [variable("nx"), variable("ny")])], values)[0]
    speeds = np.linalg.eigvalsh(matrix + state.T[:, None] * np.eye(count))
    ratio = bound / np.abs(speeds * nx[:, None] * 2 / 4 + ny[:, None]).max(axis=1)
    assert ratio.min() > 1 - 1e-9
    assert ratio.max() < (1 + 1e-6 if count <= 2 else np.sqrt(count))


def test_a_law_has_the_same_formulas_whatever_was_stated_before(monkeypatch):
    def state(first_count):
        monkeypatch.setattr(ufl.Constant, "_counter", itertools.count(first_count))
        return repod.Law(
            fields=["u"],
            x=(0, 1),
            t=(0, 1),
            parameters={"a": (1, 2)},
            flux=lambda u, x, t, mu: [u[0] * x + mu.a * t + x * t],
            initial=lambda x, mu: [mu.a * x],
            left="open",
            right="open",
        )._statement.flux

    first = state(10**8 + 1000)
    assert all(state(10**9 - k) == first for k in range(1, 12))
