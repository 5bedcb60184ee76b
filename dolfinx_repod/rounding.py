"""What counts as zero. All but `TINY` are shares of the size of what is compared."""

TINY = 1e-300
"""Keeps a divisor from being zero, and changes no other number."""
NUDGE = 1e-13
"""Moves a point just off a jump, so that rounding cannot put it on the other side."""
ROUNDING = 1e-9
"""More than a computation in double precision loses."""
NOISE = 1e-6
"""More than single precision loses, or an ill-conditioned computation such as an eigenvalue's."""


def round_to_one_digit(threshold: float) -> float:
    """Nearly equal scales then give one formula, whose machine code is found in the cache."""
    return float(f"{threshold:.0e}")
