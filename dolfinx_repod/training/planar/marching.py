"""March: the error of the runs on any grid, the frames that they need, and the finest that fits.

The error follows from three grids, as in ../stages/marching.py. A run keeps so many frames that a
front moves about one cell from each to the next. That speed is (Σ |∂ₜu|² / Σ |∇u|²)^½, in which the
fronts outweigh all else. This stage is ours.
"""

from __future__ import annotations

import bisect
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from ...errors import spell
from ...finite_volume.runs import Runs
from ...geometry.pixels import cell_centres
from ...law.scales import estimate_scales, measure_scales
from ...law.statement import Statement
from ...parameters.designs import kronecker_sequence
from ...reduction.grids.fitting import MOST_VALUES
from ...reduction.grids.runs import GridRun
from ...symbolic.tape import evaluate
from ...types import Array
from ..clock import Clock
from ..cluster.store import Store
from ..cluster.team import Team
from ..options import Options
from ..stages.marching import CHEAP_UPDATES, MOST_UPDATES, Survey, find_zeros
from ..stages.resolving import find_resolution
from ..stages.workspace import Workspace
from ..tolerance import Tolerance
from .options import is_given

DEFAULT_TOLERANCE = 5e-2
"""Halving the error at a shock takes eight times the work, and 1e-2 would seldom fit in memory."""

POINTS = kronecker_sequence(np.arange(40_000), 3, 0.5)
"""For an L¹ norm on the cube. About a thousand lie in a front, so it is good to a few percent."""

_FIRST_CELLS, _ROUGH_CELLS, _FEWEST_CELLS = 128, 64, 16
"""Along the longer axis: the finest of the first three grids, a first look's, and the least."""
_GAINS = (1.4, 4.0)
"""The limits of the factor by which twice the cells cut the error, as in one dimension."""
_FEWEST_FRAMES, _PROBES = 16, 2


@dataclass(frozen=True, eq=False)
class Marching:
    """Runs as grids. Fronts cross the share `speed` of the longer axis during a run.

    `ceiling` says what limits the `survey`'s most cells.
    """

    work: Workspace
    survey: Survey
    speed: float
    ceiling: str = ""

    def list_lines(self, cells: int) -> list[Array]:
        """The points, along each axis of the cube, of a run on `cells` along the longer one."""
        frames = max(_FEWEST_FRAMES, math.ceil(self.speed * cells))
        return [*map(cell_centres, self.work.runs.grid(cells)), np.linspace(0, 1, frames + 1)]

    def march(self, mu: Array, cells: int) -> GridRun:
        self.work.clock.check()
        lines = self.list_lines(cells)
        frames = np.empty((len(lines[2]), len(self.work.law.state), *map(len, lines[:2])), "f4")
        for index, frame in enumerate(self.work.runs.frames(mu, cells, lines[2])):
            frames[index] = frame
        return GridRun(lines, frames.transpose(2, 3, 0, 1))

    def choose_cells(self, share: float) -> int:
        """The grid on which a run uses that `share` of the tolerance, or else the finest."""
        return min(self.survey.choose_grid(share), self.survey.most_cells)

    def predict_use(self, cells: int) -> float:
        """The share of the tolerance that a run on `cells` uses."""
        return self.survey.used * (self.survey.cells / cells) ** np.log2(self.survey.gain)


def open_workspace(law: Statement, team: Team, store: Store, clock: Clock) -> Workspace:
    """Compile the law's marcher."""
    return Workspace(law, Runs(law, estimate_scales(law), clock.check), team, store, clock)


def read_quantities(work: Workspace, tolerance: Tolerance, mu: Array, cells: int) -> Array:
    """Every quantity (Q, k) of a run at the `POINTS`."""
    return tolerance.evaluate(mu, POINTS, work.runs.read(mu, cells, POINTS))


def survey_law(work: Workspace, mu: Array, options: Options) -> Marching:
    """March the parameters `mu` (n, P) roughly, and the first two that succeed ever more finely."""
    law, few, cells = work.law, POINTS[:4096], _FIRST_CELLS
    rough = work.attempt(lambda k: work.runs.read(mu[k], _ROUGH_CELLS, few), mu, "first look")
    work.require(len(rough), len(mu))
    mu, states = mu[list(rough)], np.array(list(rough.values()))
    inputs = law.inputs(
        np.tile(few, (len(mu), 1)), np.repeat(mu, len(few), axis=0), np.concatenate(states)
    )
    scales = measure_scales(law, inputs, estimate_scales(law).fields)
    quantities = evaluate(list(law.problem.quantities.values()), inputs)
    plain = Tolerance.resolve(law.problem, 1.0, inputs, np.full(len(quantities), np.nan))
    cheap, probes = work.runs.most_cells(CHEAP_UPDATES, scales), mu[:_PROBES]
    resolution = find_resolution(work, mu)
    if resolution.cells <= work.runs.most_cells(MOST_UPDATES, scales):
        cells = max(cells, resolution.cells)
    while True:

        def march(row: int, cells: int = cells) -> list[Array]:
            return [read_quantities(work, plain, probes[row], cells // k) for k in (4, 2, 1)]

        found = work.attempt(march, probes, f"marching on {cells} cells")
        work.require(len(found), len(probes))
        levels = np.array(list(found.values()))
        divisors = find_zeros(levels, quantities[None], scales, plain)
        request = options.tolerance or DEFAULT_TOLERANCE
        tolerance = Tolerance.resolve(law.problem, request, inputs, divisors)
        gaps = np.array([[tolerance.compare(*runs[k : k + 2]) for runs in levels] for k in (0, 1)])
        coarse, fine = map(tolerance.used, gaps)
        gain = float(np.clip(coarse / (fine + 1e-300), *_GAINS))
        used = fine / (gain - 1)
        if used < 1 or 2 * cells > cheap:
            break
        cells *= 2
    work.report(f"finite volumes on {cells} cells: the error is {used * tolerance.relative:.1e}")
    gains = np.clip(gaps[0].sum(axis=0) / (gaps[1].sum(axis=0) + 1e-300), *_GAINS)
    least = np.fmin.reduce(quantities, axis=1)
    survey = Survey(scales, tolerance, probes, cells, used, gain, cells, least, gains, resolution)
    speed = work.team.once(lambda: _measure_speed(work, survey))
    return _limit_cells(Marching(work, survey, speed), options)


def _measure_speed(work: Workspace, survey: Survey) -> float:
    """The fastest field's, from rough runs whose frames follow even the fastest wave."""
    counts = np.array(work.runs.grid(_ROUGH_CELLS))
    fastest = max(1.0, float((survey.scales.speeds[:2] * counts).max() / _ROUGH_CELLS))
    times, fields = np.linspace(0, 1, math.ceil(fastest * _ROUGH_CELLS) + 1), len(work.law.state)
    in_time, in_space = np.zeros((2, fields))
    for mu in survey.probes:
        for before, after in itertools.pairwise(work.runs.frames(mu, _ROUGH_CELLS, times)):
            in_time += np.square(after - before).sum(axis=(1, 2))
            in_space += sum(np.square(np.diff(after, axis=k)).sum(axis=(1, 2)) for k in (1, 2))
    # A field that is zero, or constant but for rounding, has no fronts.
    varies = np.isnan(survey.tolerance.divisors[:fields])
    varies &= in_time > (1e-9 * survey.scales.fields) ** 2 * counts.prod() * len(times)
    ratios = np.sqrt(in_time / (in_space + 1e-300))[varies]
    return fastest * min(1.0, float(ratios.max(initial=0.0)))


def _limit_cells(marching: Marching, options: Options) -> Marching:
    """With the finest grid whose runs fit in memory, and keep within `max_cells` if it is given."""
    fields = len(marching.work.law.state)

    def find_most(limit: float, axes: int) -> int:
        def count(cells: int) -> int:
            return math.prod(map(len, marching.list_lines(cells)[:axes]))

        return _FEWEST_CELLS + bisect.bisect(range(_FEWEST_CELLS + 1, 2**14), limit, key=count)

    limits = {find_most(MOST_VALUES / fields, 3): "no finer run fits in memory"}
    if is_given(options, "max_cells"):
        most = options.mesh.max_cells
        limits[find_most(most, 2)] = f"{spell('max_cells')}={most} is reached"
    survey = replace(marching.survey, most_cells=min(limits))
    return replace(marching, survey=survey, ceiling=limits[min(limits)])
