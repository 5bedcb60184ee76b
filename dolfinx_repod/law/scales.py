"""The sizes of a law's fields and wave speeds, which make the solver independent of units.

Over a set of sample states, on a rectangle of lengths (L_0, L_1),

    size_k = max |u_k|,    speed_d = (L_1 / L_d) max |eigenvalues of ∂F_d/∂u|.

The scaling is ours; Taddei and Zhang (2020) work in physical units.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..symbolic.formula import names
from ..symbolic.tape import evaluate
from ..types import Array
from .statement import Statement

LEAST_SPEED = 1e-2
"""No speed counts as under this share of the largest, so that each axis has some viscosity, and
each local step an end."""
_LEAST_SIZE = 0.2
"""No field gets under this share of its fallback size, or one at rest would be sized by noise."""


@dataclass(frozen=True, eq=False)
class Scales:
    """The size of each field (D,), and the largest wave speed along each axis of the square."""

    fields: Array
    speeds: Array

    def constants(self, steady: bool) -> dict[str, float]:
        """The values of the inputs scale0, …, speed0, speed1 and rate of the scheme's formulas."""
        # A steady law has no time to measure speeds by, so its largest speed is made one.
        rate = 1 / self.speeds.max() if steady else 1.0
        labels = [*names("scale", len(self.fields)), *names("speed", len(self.speeds)), "rate"]
        return dict(zip(labels, map(float, [*self.fields, *rate * self.speeds, rate]), strict=True))

    def to_record(self) -> dict[str, list[float]]:
        return {"fields": self.fields.tolist(), "speeds": self.speeds.tolist()}

    @classmethod
    def from_record(cls, record: dict[str, list[float]]) -> Scales:
        return cls(np.array(record["fields"]), np.array(record["speeds"]))


def measure_scales(
    law: Statement, values: dict[str, Array], fallback: Array | None = None
) -> Scales:
    """Scales from the sample states in `values`, the formulas' inputs by name, each (n,).

    `fallback` (D,) holds earlier sizes, and no field falls far below its own.
    """
    lengths = law.problem.domain.lengths
    matrices = law.flux_jacobians(values)
    matrices = matrices[:, np.isfinite(matrices).all(axis=(0, 2, 3))]
    speeds = np.abs(np.linalg.eigvals(matrices)).max(axis=(1, 2)) * lengths[-1] / lengths
    if law.diffusion:  # where no wave moves, the speed is that of diffusion across the domain
        spreading = np.nan_to_num(np.abs(law.diffusivities(values))).max(axis=(1, 2, 3))
        space = slice(len(spreading))
        spreading = spreading * lengths[-1] / lengths[space] ** 2
        speeds[space] = np.where(speeds[space] > 0, speeds[space], spreading)
    speeds = np.maximum(speeds, LEAST_SPEED * speeds.max())
    sizes = np.array([np.abs(values[name]).max() for name in law.state])
    if fallback is not None:
        return Scales(np.maximum(sizes, _LEAST_SIZE * fallback), speeds)
    # A field that starts at zero grows to what the source or the other fields drive.
    driven = np.abs(evaluate(law.source, values)).max(axis=1) * lengths[-1] / speeds.max()
    axes = range(law.problem.domain.dimension)
    rates = [np.abs(matrices[d]).max(axis=0) * lengths[-1] / lengths[d] / speeds[d] for d in axes]
    coupling = np.max(rates, axis=0)
    sizes = np.where(sizes > 0, sizes, driven)
    for _ in sizes:
        sizes = np.where(sizes > 0, sizes, (coupling * sizes).max(axis=1))
    return Scales(np.where(sizes > 0, sizes, 1.0), speeds)


def estimate_scales(law: Statement) -> Scales:
    """Scales from the initial and side data alone."""
    return measure_scales(law, law.pool_samples())
