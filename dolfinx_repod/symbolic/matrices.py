"""Small matrices of formulas, such as a flux's Jacobian. A matrix is a list of its rows."""

from __future__ import annotations

from collections.abc import Sequence

from .formula import Formula, derivative, total

Vector = Sequence[Formula]


def differentiate(outputs: Vector, inputs: Sequence[str]) -> list[Vector]:
    """The Jacobian, with a row for each output."""
    return list(zip(*(derivative(outputs, name) for name in inputs)))


def dot(a: Vector, b: Vector) -> Formula:
    return total(p * q for p, q in zip(a, b, strict=True))


def multiply(matrix: Sequence[Vector], vector: Vector) -> list[Formula]:
    return [dot(row, vector) for row in matrix]


def subtract_from_identity(matrix: Sequence[Vector]) -> list[Vector]:
    return [[float(i == j) - entry for j, entry in enumerate(row)] for i, row in enumerate(matrix)]


def solve_linear(matrix: Sequence[Vector], load: Vector) -> list[Formula]:
    """Gauss-Jordan elimination without pivoting, in which zeros cost nothing."""
    rows = [[*row, entry] for row, entry in zip(matrix, load)]
    for k in range(len(rows)):
        inverse = 1 / rows[k][k]
        pivot = [inverse * entry for entry in rows[k]]
        rows = [[a - row[k] * b for a, b in zip(row, pivot)] for row in rows]
        rows[k] = pivot
    return [row[-1] for row in rows]


def bound_spectrum(flux: Vector, state: Sequence[str], paired: bool = False) -> list[Formula]:
    """The centre c and squared radius r² of an interval that holds the eigenvalues of A = ∂F/∂u.

    By Laguerre and Samuelson, c = tr A / D and r² = (D − 1)/D · tr (A − cI)². Where r² < 0, some
    are complex. If all but a pair are c, as in a gas, the factor is ½ and the interval is exact.
    """
    count, a = len(state), [list(row) for row in differentiate(flux, state)]
    centre = total(a[k][k] for k in range(count)) / count
    for k in range(count):
        a[k][k] -= centre
    trace = total((1 + (i != j)) * (a[i][j] * a[j][i]) for i in range(count) for j in range(i + 1))
    return [centre, (0.5 if paired else (count - 1) / count) * trace]
