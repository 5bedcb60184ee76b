"""What the DG scheme and the finite volumes share of their fluxes."""

from __future__ import annotations

from collections.abc import Sequence

from ..symbolic.formula import Formula, least, most
from ..symbolic.matrices import Vector, differentiate, multiply, subtract_from_identity


def hll(
    left: Vector, right: Vector, fluxes: Sequence[Vector], slow: Formula, fast: Formula
) -> list[Formula]:
    """The flux of Harten, Lax and van Leer (1983) between two states with these `fluxes`.

    With wave speeds a ≤ 0 < b it is (b F(left) − a F(right) + a b (right − left)) / (b − a).
    """
    slow, fast = least(slow, 0.0), most(fast, 1e-150)
    share = slow / (slow - fast)
    return [f + share * (g - f + fast * (u - w)) for u, w, f, g in zip(left, right, *fluxes)]


def keep_prescribed(flux: Vector, side: Vector, state: Sequence[str]) -> list[Formula]:
    """(I − ∂g/∂u) times a diffusive `flux`: a component that the `side` g leaves free has none."""
    return multiply(subtract_from_identity(differentiate(side, state)), flux)
