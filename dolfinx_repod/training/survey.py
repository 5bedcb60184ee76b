"""March: a few cheap finite-volume runs give the scales, the tolerance and the marcher's error.

With d₁ = ‖uₙ/₄ − uₙ/₂‖ and d₂ = ‖uₙ/₂ − uₙ‖ between the runs on three grids, halving the cells cuts
the error by r = d₁/d₂, and the error of uₙ is d₂/(r − 1) (Richardson). This stage is ours.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..law.scales import Scales, measure_scales
from ..reduction import budget
from ..symbolic.tape import evaluate
from ..types import Array
from .resolving import Resolution, find_resolution
from .tolerance import Request, Tolerance
from .workspace import Workspace

_GAINS = (1.4, 4.0)
"""The limits of r. A contact converges with order 2/3, and smooth flow with order 2."""

_MOST_UPDATES, CHEAP_UPDATES, ROUGH_UPDATES = 2e9, 2e8, 4e7
"""The work of the longest run that is made, about ten seconds; of one that is made freely; and of
one that only has to show where the fronts are."""

_SHRINKING = 1.7
"""A quantity that gets this much smaller on each finer grid is zero, as a still lake's
discharge is. A field in time is zero only if it is rounding, since false waves shrink too."""

_PROBES = 2


@dataclass(frozen=True, eq=False)
class Survey:
    """On `cells`, runs use the share `used` of the tolerance; twice the cells divide it by `gain`.

    `probes` (2, P) are the parameters at which a mesh is tried. `least` (Q,) is each quantity's
    least value, and `gains` (Q + D,) each one's own r. The data ask for the `resolution`.
    """

    scales: Scales
    tolerance: Tolerance
    probes: Array
    cells: int
    used: float
    gain: float
    most_cells: int
    least: Array
    gains: Array
    resolution: Resolution

    @property
    def unseen(self) -> str:
        """Why no error can be known, if the data are too narrow for the finest grid."""
        return self.resolution.explain_miss(self.most_cells)

    def choose_grid(self, share: float) -> int:
        """The cells along an axis on which a run uses that `share` of the tolerance."""
        wanted = self.cells * (self.used / share) ** (1 / np.log2(self.gain))
        fewest = max(self.cells / 4, 0 if self.unseen else self.resolution.cells)
        return min(int(max(wanted, fewest)), self.most_cells)

    def predict_use(self, cells: int) -> float:
        """The share of the tolerance that a run on `cells` uses."""
        return self.used * (self.cells / cells) ** np.log2(self.gain)


class Plan(NamedTuple):
    """The finest of the first three grids has `cells`. Rough runs are read at a `few` points,
    and a run on n cells at `spread(n)`. `override` puts the user's sizes in measured scales.

    Without a `request`, the tolerance follows from how much the runs differ: from each other, or
    for a lone run from its initial state.
    """

    cells: int
    few: Array
    spread: Callable[[int], Array]
    request: Request | None
    override: Callable[[Scales], Scales] = lambda scales: scales


def survey_law(work: Workspace, mu: Array, plan: Plan) -> Survey:
    """March the parameters `mu` (n, P) roughly, and the first two that succeed ever more finely."""
    law, cells, points = work.law, plan.cells, plan.few
    both = np.array([points, points * np.r_[np.ones(points.shape[1] - 1), 0]])
    rough = work.attempt(lambda k: work.runs.read(mu[k], cells // 2, both), mu, "first look")
    work.require(len(rough), len(mu))
    mu, (states, starts) = mu[list(rough)], np.swapaxes(list(rough.values()), 0, 1)
    inputs = law.inputs(
        np.tile(points, (len(mu), 1)), np.repeat(mu, len(points), axis=0), np.concatenate(states)
    )
    scales = plan.override(measure_scales(law, inputs, work.scales.fields))
    probes, most = mu[:_PROBES], work.runs.most_cells(_MOST_UPDATES, scales)
    resolution = find_resolution(work, mu)
    cells = max(cells, resolution.cells) if resolution.cells <= most else cells
    quantities = len(law.problem.quantities)
    plain = Tolerance.resolve(law.problem, 1.0, inputs, np.full(quantities, np.nan))
    values = np.array([plain.evaluate(row, points, state) for row, state in zip(mu, states)])

    while True:
        levels = _march_levels(work, plain, probes, cells, plan.spread(cells))
        divisors = _find_zeros(levels, values, scales, plain)
        wanted = plan.request or _choose_default(
            states, starts, values, divisors, scales, law.steady
        )
        tolerance = Tolerance.resolve(law.problem, wanted, inputs, divisors)
        gaps = np.array([[tolerance.compare(*runs[k : k + 2]) for runs in levels] for k in (0, 1)])
        coarse, fine = map(tolerance.used, gaps)
        gain = float(np.clip(coarse / (fine + 1e-300), *_GAINS))
        used = fine / (gain - 1)
        # r is still rising on coarse grids, so the error is extrapolated by one halving at most.
        if used < gain * budget.RUNS or 2 * cells > work.runs.most_cells(CHEAP_UPDATES, scales):
            break
        cells *= 2

    work.report(f"finite volumes on {cells} cells: the error is {used * tolerance.relative:.1e}")
    least = np.fmin.reduce(evaluate(list(law.problem.quantities.values()), inputs), axis=1)
    gains = np.clip(gaps[0].sum(axis=0) / (gaps[1].sum(axis=0) + 1e-300), *_GAINS)
    return Survey(
        scales, tolerance, probes, cells, used, gain, max(most, cells), least, gains, resolution
    )


def _march_levels(work: Workspace, plain: Tolerance, mu: Array, cells: int, points: Array) -> Array:
    """Every quantity on a quarter, half and all of the `cells`: (n, 3, Q, k)."""

    def march(row: int) -> list[Array]:
        states = (work.runs.read(mu[row], cells // part, points) for part in (4, 2, 1))
        return [plain.evaluate(mu[row], points, state) for state in states]

    found = work.attempt(march, mu, f"marching on {cells} cells")
    work.require(len(found), len(mu))
    return np.array(list(found.values()))


def _find_zeros(levels: Array, values: Array, scales: Scales, plain: Tolerance) -> Array:
    """The `divisors` of a `Tolerance`, from the probes' `levels` and rough `values` (n, Q, k)."""
    sizes = np.nan_to_num(np.abs(levels), posinf=0.0).mean(axis=(0, 3))
    typical = np.nan_to_num(np.abs(values), posinf=0.0).mean(axis=(0, 2))
    known = np.concatenate([scales.fields, np.zeros(len(typical) - len(scales.fields))])
    vanishing = (sizes[:-1] > _SHRINKING * sizes[1:]).all(axis=0)
    vanishing[: len(scales.fields)] &= plain.problem.domain.steady
    largest, noise = np.maximum(sizes[-1], typical), 1e-12 * scales.fields
    rounding = largest <= plain.sensitivities @ np.where(largest[: len(noise)] <= noise, noise, 0)
    return np.where(vanishing | rounding, np.where(known > 0, known, np.inf), np.nan)


def _choose_default(
    states: Array, starts: Array, values: Array, divisors: Array, scales: Scales, steady: bool
) -> float:
    if len(states) == 1:
        change = (np.abs(states - starts).mean(axis=(0, 1)) / scales.fields).max()
        return budget.DEFAULT_TOLERANCE if steady else budget.default_target(change)
    own = divisors[: states.shape[-1]]
    means = np.abs(values[:, : len(own)]).mean(axis=2)
    sizes = np.where(np.isnan(own), means + 1e-300, own)
    errors = np.abs(states - states.mean(axis=0)).mean(axis=1) / sizes
    return budget.default_target(np.minimum(errors.max(axis=1), 1).mean())
