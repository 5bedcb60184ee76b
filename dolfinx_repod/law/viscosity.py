"""Sub-cell artificial viscosities, switched on by the highest modes of each cell.

Both are constant in a cell and enter the diffusion form, equation (13) of Taddei and Zhang (2020),
as ε times a diagonal tensor. `PaperViscosity` is their equation (10), after Persson and Peraire
(2006). `Viscosity`, the default, is ours: it is smooth in the state and free of units. Its
`strength` trades overshoots against the width of a shock, `onset` is the S below which ε falls off
as S², and `threshold` is the S above which ε levels off.

On a shape S the form still acts in the unit square. With C the cofactor of ∇S and z² its
determinant, a wave crosses axis d of the square at about z √(Σ_i speed_i² C_id²/z²). A cell's
height carries its own z, and the tensor the mean of C_id²/z² over the square.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..domain.pixels import pixel_centres
from ..errors import InputError
from ..rounding import TINY
from ..symbolic.formula import (
    Formula,
    apply,
    as_formula,
    jacobian,
    least,
    total,
    variable,
    variables,
)
from ..symbolic.tape import evaluate
from .peclet import find_least_diffusivity
from .statement import Statement

_LINEAR_REDUCTION = 20
"""A linear flux gets this many times less viscosity, since nothing steepens a smeared jump."""
_LINE_INCREASE = 3
"""A law in x alone gets this many times more. Its shocks stand along the cells' edges, where they
would be one cell wide and overshoot by a tenth, and on a line finer cells cost little."""
_RESOLVED = 8.0
"""The Péclet number at which ε is halved. A viscous shock is about 8 ν / speed wide, so it then
spans the distance between two of a cell's nodes, and would overshoot without ε."""


def _mix_axes(law: Statement, diagonal: list[Formula]) -> list[Formula]:
    """For each axis d of the square, Σ_i `diagonal`_i · mean(C_id²/z²) of a shaped domain."""
    domain, box = law.problem.domain, law.problem.box
    assert domain.shape is not None
    points = pixel_centres(32).reshape(-1, 2)  # the midpoint rule for the mean
    inputs = domain.shape.inputs(points, box.centre)
    xa, xb, ya, yb = evaluate(domain.shape.gradient, inputs) / domain.lengths.repeat(2)[:, None]
    means = (np.array([[yb, xb], [ya, xa]]) ** 2 / np.abs(xa * yb - xb * ya)).mean(axis=-1)
    return [total(m * entry for m, entry in zip(row, diagonal)) for row in means.tolist()]


def _fade(law: Statement, degree: int) -> Formula:
    """Pe²/(Pe² + `_RESOLVED`²), for the cell's largest Péclet number along an axis in space."""
    lengths, rate = law.problem.domain.lengths.tolist(), variable("rate") if law.steady else 1.0
    widths = [
        rate * lengths[1] / lengths[d] ** 2 * find_least_diffusivity(law, d) / variable(f"speed{d}")
        for d in range(len(law.diffusion))
    ]
    return 1 / (1 + (_RESOLVED * degree * least(*widths) / variable("height")) ** 2)


@dataclass(frozen=True, kw_only=True)
class Viscosity:
    """ε = strength · (wave speed) · (least height)/p · S²/√((S² + onset²)(S² + threshold²)).

    S² is the mean square of the cell's highest modes, of all the scaled fields, plus
    slopes² L⁴/(L² + threshold²) for the mean square L² of its lower modes. So ε is negligible in
    smooth flow, and grows with the jump at a shock; the lower modes keep it up in the shock's
    middle, where the highest vanish. A linear flux forms no shock, and gets a twentieth. No
    diffusion crosses a side. Where the law's own diffusion resolves a front, ε fades as the square
    of the cell's Péclet number.
    """

    strength: float = 2.6
    onset: float = 0.001
    threshold: float = 0.2
    slopes: float = 0.35

    def __post_init__(self) -> None:
        if not (self.strength >= 0 and self.slopes >= 0 and self.threshold > 0 and self.onset > 0):
            raise InputError(f"{self} needs strength, slopes >= 0 and onset, threshold > 0")

    def _formulas(self, law: Statement, degree: int) -> tuple[Formula, list[Formula]]:
        """The viscosity, and the diagonal of the tensor that it multiplies."""
        count = len(law.state)
        energies = variables("e", 2 * count)
        highest, lower = total(energies[:count]) / count, total(energies[count:]) / count
        square = highest + (self.slopes * lower) ** 2 / (lower + self.threshold**2)
        switch = square / apply("sqrt", (square + self.onset**2) * (square + self.threshold**2))
        linear = law.is_data(jacobian([*law.flux[0], *law.flux[1]], law.state))
        strength = self.strength / (_LINEAR_REDUCTION if linear else 1)
        strength *= _LINE_INCREASE if law.problem.domain.is_line else 1
        epsilon, tensor = strength / degree * variable("height") * switch, variables("speed", 2)
        if law.problem.domain.shape is not None:
            tensor = [apply("sqrt", entry) for entry in _mix_axes(law, [s * s for s in tensor])]
        return _fade(law, degree) * epsilon if law.diffusion else epsilon, tensor


@dataclass(frozen=True, kw_only=True)
class PaperViscosity:
    """Taddei and Zhang's viscosity: isotropic in physical units, after Persson and Peraire.

    ε = base + peak · ramp(log₁₀ S), with a sine ramp over centre ± width: their equations (10a)
    and (10b), whose constants are the defaults. S is the root mean square of the highest modes of
    the `fields` (all by default) over each field's size; the paper divides by the cell's own norm,
    on which Newton's method stalls. Diffusion crosses a side on the components that it prescribes.
    """

    base: float = 5e-4
    peak: float = 1e-2
    centre: float = -2.5
    width: float = 1.5
    fields: Sequence[int] | None = None

    def _formulas(self, law: Statement, degree: int) -> tuple[Formula, list[Formula]]:
        """The viscosity, and the diagonal of the tensor that it multiplies."""
        energies = variables("e", len(law.state))
        chosen = range(len(energies)) if self.fields is None else self.fields
        level = apply("ln", total(energies[k] for k in chosen) + TINY) / (2 * math.log(10))
        phase = apply("max", -1, apply("min", 1, (level - self.centre) / self.width))
        ramp = (1 + apply("sin", math.pi / 2 * phase)) / 2
        length, duration = law.problem.domain.lengths.tolist()
        tensor = [as_formula(duration / length**2), as_formula(1 / duration)]
        if law.problem.domain.shape is not None:
            tensor = _mix_axes(law, tensor)
        return self.base + self.peak * ramp, [variable("rate") * entry for entry in tensor]
