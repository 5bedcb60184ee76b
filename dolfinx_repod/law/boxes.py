"""A law's ranges or shape, with its left, right, bottom and top, as a domain with named sides."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..domain.domain import SIDES, Domain
from ..domain.shape import COORDINATES
from ..errors import InputError
from ..symbolic.formula import ZERO, Formula
from .background import choose_background
from .checks import check_law
from .features import find_steps
from .positivity import declare_positive
from .sections import encode_level
from .shapes import enclose_shape, find_seams
from .statement import Statement
from .tracer import StatedSide, Tracer, read_range
from .types import Function
from .water import find_water


def read_box(
    tracer: Tracer,
    axes: Mapping[str, object],
    sides: Mapping[str, Function | str | None],
    shape: Function | None = None,
) -> tuple[Domain, dict[str, StatedSide]]:
    """The domain of each axis's range by name, and what is stated for each side not joined.

    A side's function does not take the coordinate that is fixed on it.
    """
    domain = _read_extent(tracer, axes, shape)
    domain = replace(domain, periodic=_find_periodic_axes(domain, sides))
    names, stated = COORDINATES if shape else domain.axes, {}
    for side in domain.sides:
        along = [z for z in names if z != names[SIDES[side].axis]]
        stated[side] = StatedSide(sides[side], along, f"{side}=")
    return domain, stated


def finish_in_box(
    law: Statement, tracer: Tracer, positive: object, background: list[Formula] | None = None
) -> Statement:
    """The checked law: with its seams if it is steady, and else its bed and its state at rest."""
    if law.steady:
        law = find_seams(law)
    elif beds := list(tracer.split_source()):
        water = find_water(law, beds, law.space)
        law = replace(law, water=water) if water and water.bed is not ZERO else law
    law = declare_positive(law, positive)
    check_law(law, tracer.derivatives)
    if law.water and find_steps(law, law.water.bed):
        law = replace(law, water=replace(law.water, stepped=True))
    return encode_level(law) if law.steady else choose_background(law, background)


def _read_extent(tracer: Tracer, axes: Mapping[str, object], shape: Function | None) -> Domain:
    ends = axes.get("y")
    if shape is not None:
        return enclose_shape(tracer.trace_shape(shape), tracer.box)
    if "t" not in axes and isinstance(ends, Sequence) and any(map(callable, ends)):
        return enclose_shape(tracer.trace_channel(read_range("x", axes["x"]), ends), tracer.box)
    bounds = [read_range(axis, value) for axis, value in axes.items()]
    return Domain(tuple(axes), np.array(bounds + [(0.0, 1.0)] * (len(axes) == 1)))


def _find_periodic_axes(domain: Domain, sides: Mapping[str, object]) -> tuple[int, ...]:
    joined = [name for name, side in sides.items() if isinstance(side, str) and side == "periodic"]
    for name, (axis, end) in SIDES.items():
        opposite = list(SIDES)[2 * axis + 1 - end]
        if name not in domain.sides and sides[name] is not None:
            raise InputError(f"the law has no y, so it has no {name} side")
        if name in joined and opposite not in joined:
            raise InputError(
                f"the {name} side is periodic and the {opposite} is not; "
                f"give {name}='periodic', {opposite}='periodic'"
            )
    if joined and domain.is_line:
        raise InputError("a steady law in x alone cannot be periodic; state its ends")
    if joined and domain.shape is not None:
        raise InputError("a shaped domain cannot be periodic; state its sides")
    return tuple(sorted({SIDES[name].axis for name in joined}))
