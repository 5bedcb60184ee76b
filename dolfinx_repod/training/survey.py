"""March: a few cheap finite-volume runs give the scales, the tolerance and the marcher's error.

With d₁ = ‖uₙ/₄ − uₙ/₂‖ and d₂ = ‖uₙ/₂ − uₙ‖ between the runs on three grids, halving the cells cuts
the error by r = d₁/d₂, and the error of uₙ is d₂/(r − 1) (Richardson). This stage is ours.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..law.scales import Scales, measure_scales
from ..reduction import budget
from ..rounding import NOISE, TINY
from ..symbolic.tape import evaluate
from ..types import Array
from .answers import Answer, Outputs
from .pacing import find_affordable_cells
from .readings import Reading, add_sides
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
    least value, and `gains` each error's own r. The data ask for the `resolution`.
    `ceiling` says what limits the `most_cells`. If `hurried`, there is no time even for cheap runs.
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
    ceiling: str
    hurried: bool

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

    Without a `request`, the tolerance is the `default`, or what the runs' variation asks for if it
    `follows` that. It then holds what moves too.
    """

    cells: int
    few: Array
    spread: Callable[[int], Array]
    request: Request | None
    outputs: Outputs
    default: float
    follows: bool
    override: Callable[[Scales], Scales] = lambda scales: scales


def survey_law(work: Workspace, mu: Array, plan: Plan) -> Survey:
    """March the parameters `mu` (n, P) roughly, and the first two that succeed ever more finely."""
    affordable = find_affordable_cells(work, mu, _MOST_UPDATES)
    law, cells, points = work.law, min(plan.cells, affordable), plan.few
    if law.problem.domain.dimension == 1 and not law.steady:  # a long run may have few cells
        cells = min(cells, max(cells // 4, work.runs.most_cells(ROUGH_UPDATES, work.scales)))
    everywhere = add_sides(law.problem.domain, points)
    found = work.attempt(lambda k: work.runs.read(mu[k], cells // 2, everywhere), mu, "first look")
    work.require(len(found), len(mu))
    mu, states = mu[list(found)], np.array(list(found.values()))
    inside = np.concatenate(states[:, : len(points)])
    inputs = law.inputs(np.tile(points, (len(mu), 1)), np.repeat(mu, len(points), axis=0), inside)
    scales = plan.override(measure_scales(law, inputs, work.scales.fields))
    hurried = affordable < work.runs.most_cells(CHEAP_UPDATES, scales)
    timed = affordable < work.runs.most_cells(_MOST_UPDATES, scales)
    ceiling = work.clock.ceiling if timed else "no finer run is affordable"
    work.runs.finest = affordable
    probes, most = mu[:_PROBES], work.runs.most_cells(_MOST_UPDATES, scales)
    resolution = find_resolution(work, mu)
    cells = max(cells, resolution.cells) if resolution.cells <= most else cells
    unknown = np.full(len(law.problem.quantities), np.nan)
    plain = Tolerance.resolve(law.problem, 1.0, inputs, unknown, Outputs())

    def read(row: int) -> Reading:
        return plain.read(
            work.march(mu[row], cells // 2)._replace(read=lambda _: states[row]), points
        )

    rough = [*map(read, range(len(mu)))]
    motions = _measure_motion(work, rough, points)
    grids = _Grids(work, replace(plain, outputs=plan.outputs), probes)

    while True:
        levels = grids.march(cells, plan.spread(cells))
        divisors = _find_zeros(levels, rough, scales, plain)
        wanted = plan.request or _choose_default(plan, rough, divisors[: len(law.state)])
        tolerance = Tolerance.resolve(law.problem, wanted, inputs, divisors, plan.outputs)
        if not plan.request or tolerance.holds_outputs:
            trend = [_measure_motion(work, runs, plan.spread(cells))[0] for runs in levels[::2]]
            moves = (trend[0] <= _SHRINKING**2 * trend[1]) & np.isnan(divisors[: len(law.state)])
            tolerance = _hold_motion(work, tolerance, plan, np.where(moves, motions, np.inf))
        gaps = np.array([[*map(tolerance.compare, *levels[k : k + 2])] for k in (0, 1)])
        if tolerance.holds_outputs:
            # Either guess at τ may be far too small: a run clips a peak, and a level has a datum.
            own = 1 / (tolerance.used(tolerance.compare(None, levels[2][0])[None]) + TINY)
            measured = tolerance.relative / tolerance.measure_leverage(gaps[1])
            tolerance = tolerance.aim_within(max(own, measured))
        gains = np.clip(gaps[0].sum(axis=0) / (gaps[1].sum(axis=0) + TINY), *_GAINS)
        coarse, fine = map(tolerance.used, gaps)
        gain = float(np.clip(coarse / (fine + TINY), *_GAINS))
        used = fine / (gain - 1)
        # r is still rising on coarse grids, so the error is extrapolated by one halving at most.
        if used < gain * budget.RUNS or 2 * cells > work.runs.most_cells(CHEAP_UPDATES, scales):
            break
        cells *= 2

    error = tolerance.worst_field(gaps[1] / (gains - 1)).mean()
    work.report(f"finite volumes on {cells} cells: the error is {error:.1e}")
    least = np.fmin.reduce(evaluate(list(law.problem.quantities.values()), inputs), axis=1)
    grid = cells, used, gain, max(most, cells)
    return Survey(scales, tolerance, probes, *grid, least, gains, resolution, ceiling, hurried)


def choose_tolerance(
    work: Workspace, plan: Plan, answers: Iterable[Answer]
) -> tuple[Tolerance, dict[str, Array], Array]:
    """For runs that are their own truth. Also the inputs at the `few` points, and the least."""
    law, points, count = work.law, plan.few, len(work.law.state)
    plain = Tolerance.of_data(law.problem, 1.0)
    rough = [plain.read(answer, points) for answer in answers]
    states = np.hstack([run.values[:count, : len(points)] for run in rough]).T
    mu = np.repeat([run.mu for run in rough], len(points), axis=0)
    inputs = law.inputs(np.tile(points, (len(rough), 1)), mu, states)
    plain = Tolerance.resolve(law.problem, 1.0, inputs, plain.divisors, Outputs())
    divisors = _find_zeros([rough] * 2, rough, work.scales, plain)
    wanted = plan.request or _choose_default(plan, rough, divisors[:count])
    tolerance = Tolerance.resolve(law.problem, wanted, inputs, divisors, plan.outputs)
    if not plan.request or tolerance.holds_outputs:
        motions = np.where(np.isnan(divisors[:count]), _measure_motion(work, rough, points), np.inf)
        tolerance = _hold_motion(work, tolerance, plan, motions)
    return tolerance, inputs, np.fmin.reduce(np.hstack([run.values for run in rough]), axis=1)


class _Grids:
    """The runs at `mu` (n, P), as a `tolerance` reads them. Those of the last call are kept."""

    def __init__(self, work: Workspace, tolerance: Tolerance, mu: Array) -> None:
        self._work, self._tolerance, self._mu = work, tolerance, mu
        self._known: dict[tuple[int, int, int], Reading] = {}

    def march(self, cells: int, points: Array) -> list[tuple[Reading, ...]]:
        """On a quarter, half and all of the `cells`, for each parameter that succeeds."""
        work, mu, grids = self._work, self._mu, [cells // part for part in (4, 2, 1)]

        def read(row: int, grid: int) -> Reading:
            known = self._known.get((row, grid, len(points)))
            return known or self._tolerance.read(work.march(mu[row], grid), points)

        found = work.attempt(
            lambda k: [read(k, n) for n in grids], mu, f"marching on {cells} cells"
        )
        work.require(len(found), len(mu))
        self._known = {(k, n, len(points)): r for k in found for n, r in zip(grids, found[k])}
        return list(zip(*found.values()))


def _average_sizes(runs: Sequence[Reading]) -> Array:
    return np.mean([run.average(run.values)[0] for run in runs], axis=0)


def _find_zeros(
    levels: Sequence[Sequence[Reading]], rough: Sequence[Reading], scales: Scales, plain: Tolerance
) -> Array:
    """The `divisors` of a `Tolerance`, from the probes' `levels` and the `rough` runs."""
    sizes, typical = np.array([*map(_average_sizes, levels)]), _average_sizes(rough)
    known = np.concatenate([scales.fields, np.zeros(len(typical) - len(scales.fields))])
    vanishing = (sizes[:-1] > _SHRINKING * sizes[1:]).all(axis=0)
    vanishing[: len(scales.fields)] &= plain.problem.domain.steady
    largest, noise = np.maximum(sizes[-1], typical), 1e-12 * scales.fields
    rounding = largest <= plain.sensitivities @ np.where(largest[: len(noise)] <= noise, noise, 0)
    return np.where(vanishing | rounding, np.where(known > 0, known, np.inf), np.nan)


def _choose_default(plan: Plan, rough: Sequence[Reading], divisors: Array) -> float:
    """`divisors` (D,) are the fields'."""
    if len(rough) == 1 or not plan.follows:
        return plan.default
    mean, errors = np.mean([run.values for run in rough], axis=0), []
    for run in rough:
        gaps, sizes = (run.average(u[: len(divisors)])[0] for u in (run.values - mean, run.values))
        errors.append(min(1, (gaps / np.where(np.isnan(divisors), sizes + TINY, divisors)).max()))
    return budget.default_target(float(np.mean(errors)))


def _measure_motion(work: Workspace, runs: Sequence[Reading], points: Array) -> Array:
    """The mean motion (2, D) of `runs` that were read at `points`. A start may be at rest too."""
    law, points = work.law, add_sides(work.law.problem.domain, points)
    states = [] if law.steady else [law.guess(), law.problem.background or law.guess()]

    def measure(run: Reading) -> Array:
        inputs = law.inputs(points, run.mu)
        return run.measure_motion(len(law.state), [evaluate(state, inputs) for state in states])

    return np.mean([*map(measure, runs)], axis=0)


def _hold_motion(work: Workspace, tolerance: Tolerance, plan: Plan, motions: Array) -> Tolerance:
    """The default holds the `motions` (2, D). For outputs alone they are only the stages' aim."""
    share, start = max(budget.MOTION, 2 * plan.default), work.law.start_errors
    motions = np.where(motions[0] > NOISE * tolerance.means[: motions.shape[1]], motions, np.inf)
    # Sides that little reaches count as the inside does, and nothing is truer than its start.
    motions = np.maximum(motions, motions[0])
    motions = np.maximum(motions, 0 if start is None else start / (budget.REFERENCE * share))
    tolerance = tolerance.aim_within(plan.default, share * motions[0])
    return tolerance if plan.request else replace(tolerance, motions=motions, of_motion=share)
