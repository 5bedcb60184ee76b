"""A steady start as formulas of x and the parameters.

The shallow-water problem of Taddei and Zhang (2020) starts from a steady flow, their equation
(15d). A reduced model needs that flow for any parameters without a solve. So flows at sample
parameters are mapped to hold their shocks still, and then fitted by polynomials in the parameters.
Samples are added until the fit predicts new ones. The method is ours.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np

from ....errors import AccuracyWarning
from ....law.scales import estimate_scales
from ....law.statement import Statement
from ....law.water import restore_steps, spread_steps
from ....parameters.box import Box
from ....parameters.designs import kronecker_sequence, list_corners
from ....symbolic.formula import Formula, variable
from ....types import Array
from ..rivers import recognise_river
from .flow import Flow
from .landmarks import Landmarks
from .polynomials import NEGLIGIBLE, TOLERANCE, Fit, fit_greedily, tabulate
from .solver import FlowSolver

_POOR = 1e-3
"""A relative L1 error that is worth a warning."""
_MOST_SAMPLES = 200
"""Sampling stops beyond this many flows, since each costs a solve."""
_SAMPLES_PER_PARAMETER, _STALL_RATIO = 16, 0.7
"""Past this many samples, stop if two rounds leave this share of the error, as a change of
regime does."""


@dataclass(frozen=True, eq=False)
class _Start:
    """The `fits` of the fields over their sizes, at the points of a `base` flow, after the map."""

    base: Flow
    landmarks: Landmarks
    fits: list[Fit]

    @classmethod
    def fit(cls, units: Array, flows: list[Flow], active: list[int]) -> _Start:
        base = max(flows, key=lambda flow: len(flow.shocks))
        landmarks = Landmarks.find(units, flows, base, active)
        fields = np.moveaxis(landmarks.register(units, flows, base.points) / base.sizes, -1, 0)
        return cls(base, landmarks, [fit_greedily(units, u, base.weights, active) for u in fields])

    def __call__(self, unit: Array) -> Flow:
        values = np.concatenate([fit(unit[None]) for fit in self.fits]).T * self.base.sizes
        return self.landmarks.restore(unit, self.base.points, values)

    def formulas(self, law: Statement, sizes: Array) -> list[Formula]:
        box, (low, high) = law.problem.box, law.problem.domain.bounds[0].tolist()
        position = self.landmarks.formula(box, variable("x"), low, high)
        breaks = low + (high - low) * self.base.points
        return [float(s) * fit.formula(box, breaks, position) for s, fit in zip(sizes, self.fits)]


def solve_steady_start(law: Statement) -> Statement:
    """The law with its guess replaced by the steady flow, if it starts from one.

    A river is left as it is, since each of its runs finds its own.
    """
    if not law.settles or recognise_river(law, estimate_scales(law)):
        return law
    box, solver = law.problem.box, FlowSolver(spread_steps(law), estimate_scales(law))
    units, flows, active = _screen_parameters(box, solver)
    start, history = _Start.fit(units, flows, active), [np.inf, np.inf]
    errors, tried = np.array([flows[0].error]), units
    while not solver.inputs.isdisjoint(law.parameters):
        count = max(6, len(units) // 3)  # enough to judge the fit by, and few refits
        # Parameters that seem idle vary too, so that the errors would show if they were not.
        tried = _sample_box(len(box), len(units), count)
        fresh = [solver(mu) for mu in box.from_unit(tried)]
        fit_errors = np.array([flow.distance(start(unit)) for flow, unit in zip(fresh, tried)])
        errors = fit_errors + [flow.error for flow in fresh]
        history.append(fit_errors.mean())
        units, flows = np.vstack([units, tried]), flows + fresh
        start = _Start.fit(units, flows, active)
        enough = len(units) > _SAMPLES_PER_PARAMETER * len(active)
        stalled = enough and history[-1] > _STALL_RATIO * history[-3]
        if fit_errors.max() < TOLERANCE or stalled or len(units) > _MOST_SAMPLES:
            break
    if errors.max() > _POOR:
        worst = box.describe(box.from_unit(tried[errors.argmax()]))
        warning = AccuracyWarning(
            f"the steady start is off by about {errors.max():.1e} for {worst}, as when the "
            "flow changes its regime; narrow the ranges, or state initial(x, mu) yourself"
        )
        warning.missed_tolerance = True
        warnings.warn(warning, stacklevel=2)
    sizes = start.base.sizes * solver.scales.fields
    initial = restore_steps(law, start.formulas(law, sizes))
    return replace(law, initial=initial, settles=False, start_errors=errors.mean() * sizes)


def solve_steady_start_at(law: Statement, mu: Array) -> Statement:
    """The law with the steady flow of `mu` (P,) alone, which may lie outside the box."""
    if recognise_river(law, estimate_scales(law)):
        return law
    solver = FlowSolver(spread_steps(law), estimate_scales(law))
    flow, (low, high) = solver(mu), law.problem.domain.bounds[0]
    if flow.error > _POOR:
        place = law.problem.box.describe(mu)
        message = f"the steady start is off by about {flow.error:.1e} for {place}"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    breaks = low + (high - low) * flow.points
    initial = [
        tabulate(breaks, field, variable("x")) for field in (flow.values * solver.scales.fields).T
    ]
    errors = flow.error * flow.sizes * solver.scales.fields
    return replace(law, initial=restore_steps(law, initial), settles=False, start_errors=errors)


def _screen_parameters(box: Box, solver: FlowSolver) -> tuple[Array, list[Flow], list[int]]:
    """First samples in the unit box, their flows, and the parameters that change the flow."""
    middle = np.full(len(box), 0.55)  # at the centre, a symmetry could hide a parameter's effect
    units, flows = [middle], [solver(box.from_unit(middle))]
    active: list[int] = []
    for k in range(len(box)):
        if f"mu{k}" in solver.inputs:
            ends = [np.where(np.arange(len(box)) == k, end, middle) for end in (0.0, 1.0)]
            pair = [solver(box.from_unit(unit)) for unit in ends]
            if max(map(flows[0].distance, pair)) > NEGLIGIBLE:
                units, flows, active = units + ends, flows + pair, [*active, k]
    # A polynomial is worst in the corners, and a flow most likely to change its regime there.
    for corner in list_corners(len(active)) if len(active) > 1 else ():
        units.append(middle.copy())
        units[-1][active] = corner
        flows.append(solver(box.from_unit(units[-1])))
    return np.array(units), flows, active


def _sample_box(dimension: int, start: int, count: int) -> Array:
    """Roberts' sequence in the unit box, crowded to its faces as Chebyshev points are."""
    even = kronecker_sequence(start + np.arange(count), dimension, 0.5)
    return (1 - np.cos(np.pi * even)) / 2
