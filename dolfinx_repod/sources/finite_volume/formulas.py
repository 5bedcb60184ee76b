"""The small formulas that the schemes are made of: limiters, wave speeds and the HLL flux."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

from ...symbolic.formula import Formula, Operand, apply, jacobian, total

State = Sequence[Formula]


def least(*values: Operand) -> Formula:
    return reduce(lambda a, b: apply("min", a, b), values)  # type: ignore[return-value]


def most(*values: Operand) -> Formula:
    return reduce(lambda a, b: apply("max", a, b), values)  # type: ignore[return-value]


def clip(value: Formula, low: Operand, high: Operand) -> Formula:
    return least(most(value, low), high)


def monotonised_central(below: Formula, above: Formula) -> Formula:
    """Half of van Leer's MC slope, from the differences to a cell's two neighbours."""
    low, high = least(most(below, above), 0.0), most(least(below, above), 0.0)
    return least(most((below + above) / 4, low), high)


def minmod(a: Formula, b: Formula) -> Formula:
    return least(most(a, b), 0.0) + most(least(a, b), 0.0)


def bound_spectrum(flux: State, state: list[str], paired: bool = False) -> list[Formula]:
    """The centre c and squared radius r² of an interval that holds the eigenvalues of A = ∂F/∂u.

    By Laguerre and Samuelson, c = tr A / D and r² = (D − 1)/D · tr (A − cI)². If all eigenvalues
    but a pair are c, as in a gas, the factor is ½ and the interval is exact.
    """
    count, flat = len(state), jacobian(flux, state)
    centre = total(flat[:: count + 1]) / count
    flat[:: count + 1] = [entry - centre for entry in flat[:: count + 1]]
    pairs = ((i, j) for i in range(count) for j in range(i + 1))
    trace = total((1 + (i != j)) * (flat[i * count + j] * flat[j * count + i]) for i, j in pairs)
    return [centre, (0.5 if paired else (count - 1) / count) * trace]


def solve_linear(matrix: list[list[Formula]], load: State) -> list[Formula]:
    """Gauss-Jordan elimination without pivoting, in which zeros cost nothing."""
    rows = [[*row, entry] for row, entry in zip(matrix, load)]
    for k in range(len(rows)):
        inverse = 1 / rows[k][k]
        pivot = [inverse * entry for entry in rows[k]]
        rows = [[a - row[k] * b for a, b in zip(row, pivot)] for row in rows]
        rows[k] = pivot
    return [row[-1] for row in rows]


def hll(left: State, right: State, fluxes: Sequence[State], slow: Formula, fast: Formula) -> State:
    """The flux of Harten, Lax and van Leer between two states, given their own `fluxes`."""
    slow, fast = least(slow, 0.0), most(fast, 1e-150)
    share = slow / (slow - fast)
    return [f + share * (g - f + fast * (u - w)) for u, w, f, g in zip(left, right, *fluxes)]


def hold_prescribed(side: State, state: list[str]) -> list[list[Formula]]:
    """I − ∂g/∂u for the state g on a `side`. It takes the free components out of a flux."""
    count, flat = len(state), jacobian(side, state)
    return [[float(i == j) - flat[i * count + j] for j in range(count)] for i in range(count)]
