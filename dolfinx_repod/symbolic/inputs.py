"""The inputs that a law's formulas may read, and the kind of each."""

from __future__ import annotations

from enum import Enum, auto
from string import digits

from .formula import Formula


class Kind(Enum):
    """What an input varies with."""

    POSITION = auto()
    PARAMETER = auto()
    STATE = auto()
    NORMAL = auto()
    SCALE = auto()
    HELD = auto()


FAMILIES = {
    "x": Kind.POSITION,
    "y": Kind.POSITION,  # the second axis, time included
    "t": Kind.POSITION,  # time, where it is a third axis
    "a": Kind.POSITION,  # with b, the place in the unit square of a shaped domain
    "b": Kind.POSITION,
    "mu": Kind.PARAMETER,
    "u": Kind.STATE,
    "w": Kind.STATE,  # across a facet
    "ux": Kind.STATE,  # with uy, the derivatives that a diffusion reads
    "uy": Kind.STATE,
    "nx": Kind.NORMAL,
    "ny": Kind.NORMAL,
    "scale": Kind.SCALE,  # a field's size
    "speed": Kind.SCALE,  # the largest wave speed along an axis
    "rate": Kind.SCALE,  # the factor that makes a steady law's largest speed one
    "slope": Kind.HELD,  # stands for a derivative of the bed
    "#": Kind.HELD,  # stands for a variable while `ufl.diff` differentiates by it
}
"""An input is the name of its family, with a number if that has several: x, u0, u1, mu0."""


def is_datum(name: str) -> bool:
    """Whether an input is known before a solve. The scheme's own, which have no family, are not."""
    return FAMILIES.get(name.rstrip(digits)) in (Kind.POSITION, Kind.PARAMETER, Kind.SCALE)


def find_kinds(formula: Formula) -> set[Kind]:
    """The kinds of input that a formula reads. One that is not declared is a KeyError."""
    return {FAMILIES[name.rstrip(digits)] for name in formula.inputs}
