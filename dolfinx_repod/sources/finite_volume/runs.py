"""A law's finite-volume solutions, read at any points of the unit square or cube.

An unsteady law is marched once past the points, so no space-time grid is ever kept. A steady law is
marched in pseudo-time until it settles, and one in x alone is solved by Newton's method.
"""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, lru_cache, partial

import numpy as np

from ...errors import NumericalError
from ...law.features import Feature
from ...law.scales import Scales
from ...law.statement import Statement
from ...rounding import TINY
from ...spaces.sampled import ReadPoints
from ...types import Array
from .compiled.stepping import COURANT, count_stages
from .data import FINEST_DATA, SUBSAMPLES
from .describing import describe_system
from .diffusion import LOCAL_STIFFNESS
from .grid import find_centres, place_faces
from .interpolation import interpolate_frames, interpolate_state
from .marcher import Breakdown, Marcher, Run
from .profiles.solver import FINEST, FlowSolver
from .rivers import SteadyRiver, read_river
from .settling import Unsettled, settle

_FEWEST = 6
"""Cells along an axis. A side reads three, and there may be four seams."""

_COARSEST = 24
"""A steady grid under twice this starts from the guess."""

_LONGEST = 4.0
"""A shape's cells are about square, unless one axis would get over this times the other's."""

_CROSSINGS = {True: 4, False: 12}
"""What a steady run takes with its coarser grids, by whether every wave runs one way."""

_IMPLICIT_COST = 2e4
"""A steady flow in x alone takes about as long as this many updates of each of its numbers."""

_RIVER_COST = 14
"""A river's update reads its sections a dozen times, and takes as long as this many others."""

_STAGE_COST = 0.25
"""The work of a stage of diffusion, as a share of the rest of a step."""

_MOST_FRAMES, _MOST_RECORDED = 1024, 1e8
"""A run that is kept whole has at most so many frames, and so many numbers in all."""


class Runs:
    """Runs of `law`, whose data have the `scales`. `tick` is as for `Marcher`.

    `guess(points, mu)` gives the fields (..., D) that a steady law starts from, if not its own.
    `most_cells` offers no grid beyond the `finest`, which whoever has little time may lower.
    """

    def __init__(
        self,
        law: Statement,
        scales: Scales,
        tick: Callable[[], None] = lambda: None,
        guess: Callable[[Array, Array], Array] | None = None,
    ) -> None:
        self.law, self.system, self._guess = law, describe_system(law, scales), guess
        self._domain, self._scales = law.problem.domain, scales
        self.finest = FINEST if self._domain.is_line else 2**24
        if self._domain.is_line:
            self._flows = FlowSolver(law, scales, tick, guess and self._guess_on_line)
        else:
            self._marcher = Marcher(self.system, tick)
        self._steady = SteadyRiver(law, self.system, scales, tick) if law.settles else None
        self._settle = lru_cache(maxsize=64)(self._march_to_rest)

    def grid(self, cells: int) -> tuple[int, ...]:
        """The count along each axis of space.

        In time, the longest axis has `cells` and all are about square. A steady grid has `cells`²
        in all, and follows a shape's proportions.
        """
        return tuple(max(_FEWEST, round(cells * share)) for share in self._shares)

    @cached_property
    def _shares(self) -> Array:
        domain = self._domain
        lengths = domain.lengths[: domain.dimension]
        if not domain.steady or domain.is_line:
            return lengths / lengths.max()
        if domain.shape is None:
            return np.ones(2)
        centres = find_centres([place_faces(_COARSEST)] * 2)
        images = domain.shape(centres, self.law.problem.box.centre)
        a, b = (np.linalg.norm(np.diff(images, axis=k), axis=-1).mean() for k in (0, 1))
        return np.clip(a / b, 1 / _LONGEST, _LONGEST) ** np.array([0.5, -0.5])

    @cached_property
    def _diffusion_rates(self) -> Array:
        """For each axis, the data's largest diffusivity over its length squared."""
        if not self.law.diffusion:
            return np.zeros(self._domain.dimension)
        largest = self.law.measure_diffusivity()
        return largest / self._domain.lengths[: len(largest)] ** 2

    @cached_property
    def _supersonic(self) -> bool:
        """Whether all the waves of a steady law's guess run one way along some axis."""
        speeds = np.linalg.eigvals(self.law.flux_jacobians(self.law.data_samples()["initial"])).real
        return bool((np.abs(np.sign(speeds).sum(axis=2)) == speeds.shape[2]).all(axis=1).any())

    def count_updates(self, cells: int, scales: Scales) -> float:
        """About how many numbers a run on `cells` updates, over all its steps."""
        if self._domain.is_line:
            return float(_IMPLICIT_COST * len(self.law.state) * cells)
        counts, period = cells * self._shares, self._domain.lengths[-1]
        rate = max(float(scales.speeds[: len(counts)] @ counts) / COURANT, cells)
        steps = _CROSSINGS[self._supersonic] * counts.sum() if self.law.steady else rate
        stiff = 4 * period * float(self._diffusion_rates @ counts**2) / rate
        stiff = min(stiff, LOCAL_STIFFNESS * cells) if self.law.steady else stiff
        stages = count_stages(stiff) if stiff else 0
        cost = _RIVER_COST if self.system.river else 1 + _STAGE_COST * stages
        return len(self.law.state) * math.prod(counts) * steps * cost

    def most_cells(self, updates: float, scales: Scales) -> int:
        """The finest grid on which a run makes that many `updates`."""
        return bisect(
            range(1, self.finest + 1), updates, key=lambda n: self.count_updates(n, scales)
        )

    def count_cells_to_see(self, feature: Feature) -> int:
        """The cells, as for `grid`, that put two across a feature, or four samples of its mean."""
        space = self._domain.dimension
        share = self._shares[feature.axis] if feature.axis < space else 1.0
        # A river takes many steps for each cell, and each has the mean of its hydrograph.
        averaged = feature.averaged or (self.system.river and feature.axis == space)
        if not averaged or self._domain.is_line:
            return math.ceil(2 / (feature.width * share))
        axes = space if feature.axis < space else 1
        seen = feature.width * FINEST_DATA[axes] >= 4
        return 0 if seen else math.ceil(4 / (feature.width * share * SUBSAMPLES[axes]))

    def start(self, mu: Array, cells: int) -> Array | None:
        """The user's guess for a steady law: (D, *grid)."""
        if self._guess is None or not self.law.steady:
            return None
        return np.moveaxis(self._guess(find_centres(self._faces(cells)), mu), -1, 0)

    def read(self, mu: Array, cells: int, points: Array) -> Array:
        """The fields (..., D) less the background, at `points` (..., 2 or 3) of the unit box."""
        return self._sample(mu, partial(self._march, mu, cells), points)

    def record(self, mu: Array, cells: int) -> tuple[ReadPoints, tuple[int, ...]]:
        """As `read`, but it marches only once. Also the steps that resolve it along each axis."""
        counts = self.grid(cells)
        if self.law.steady:  # it is kept anyway. Its cells are uneven, so the steps are shorter.
            return partial(self.read, mu, cells), (*(2 * count for count in counts), 1)[:2]
        fields = self.system.readings
        steps = min(
            cells // 2, _MOST_FRAMES, math.ceil(_MOST_RECORDED / fields / math.prod(counts))
        )
        frames = np.empty((fields, steps + 1, *counts), "f4")
        for index, frame in enumerate(self._list_frames(mu, cells, np.linspace(0, 1, steps + 1))):
            frames[:, index] = frame
        look_up = interpolate_frames(frames, self._domain.periodic)
        return partial(self._sample, mu, look_up), (*counts, steps)

    def _march(self, mu: Array, cells: int, points: Array) -> Array:
        with self._explaining(mu):
            if self._domain.is_line:
                return self._flows.solve(mu, cells)(points[:, 0]) * self._scales.fields
            if self.law.steady:
                return self._read_settled(tuple(mu), cells, points).T
            return self._begin(mu, cells).read(points)

    def _begin(self, mu: Array, cells: int) -> Run:
        counts = self.grid(cells)
        start = None if self._steady is None else self._steady(mu, counts[0])
        return Run(self._marcher, mu, counts, start)

    def _sample(self, mu: Array, read: ReadPoints, points: Array) -> Array:
        flat = self._domain.wrap(points.reshape(-1, points.shape[-1])).clip(0, 1)
        values = read(flat)
        if self.system.rest:
            values = self._reach_shore(mu, flat, *np.split(values, 2, axis=1))
        elif self.system.river:
            values = read_river(self.system.river, self._domain.from_unit(flat)[:, 0], values)
        if self.law.problem.encoded:
            values = self.law.problem.depart(flat, np.asarray(mu), values)
        return values.reshape(*points.shape[:-1], len(self.law.state))

    def _reach_shore(self, mu: Array, points: Array, whole: Array, departure: Array) -> Array:
        """The departure, held so that no depth is negative and no film is far too fast."""
        assert self.system.water is not None
        depth, problem = self.system.water.depth, self.law.problem
        fields = problem.complete(points, np.asarray(mu), departure)
        there = fields[:, depth].clip(0)
        kept = np.minimum(1, 2 * there / np.maximum(whole[:, depth], TINY))
        change = fields * (kept[:, None] - 1)
        change[:, depth] = there - fields[:, depth]
        return departure + change

    def forget(self) -> None:
        """Free the steady flows that are kept for a second reading."""
        self._settle.cache_clear()

    def frames(self, mu: Array, cells: int, times: Iterable[float]) -> Iterator[Array]:
        """The cells' means (D, *grid) less the background, at increasing shares of the period."""
        return (frame[-len(self.law.state) :] for frame in self._list_frames(mu, cells, times))

    def _list_frames(self, mu: Array, cells: int, times: Iterable[float]) -> Iterator[Array]:
        with self._explaining(mu):
            run, last = self._begin(mu, cells), 0.0
            for time in times:
                if time < last:
                    raise ValueError(f"frames' times must increase, but {time} follows {last}")
                yield run.frame(last := time)

    def _guess_on_line(self, x: Array, mu: Array) -> Array:
        assert self._guess is not None
        return self._guess(np.stack([x, np.full_like(x, 0.5)], axis=-1), mu)

    def _faces(self, cells: int) -> list[Array]:
        counts = (*self.grid(cells), 1)  # a line has one cell along its idle axis
        return [place_faces(count, seams) for count, seams in zip(counts, self._domain.seams)]

    def _read_settled(self, key: Sequence[float], cells: int, points: Array) -> Array:
        state = self._settle(key, cells)
        return interpolate_state(state, self._faces(cells), points, self._domain.periodic)

    def _march_to_rest(self, key: Sequence[float], cells: int) -> Array:
        mu = np.array(key)
        if cells < 2 * _COARSEST:
            start = self.start(mu, cells)
        else:  # a mean of admissible states is admissible, but one beyond the centres may not be
            coarse, fine = (find_centres(self._faces(count)) for count in (cells // 2, cells))
            start = self._read_settled(key, cells // 2, fine.clip(coarse[0, 0], coarse[-1, -1]))
        run = Run(self._marcher, mu, self.grid(cells), start)

        def cross(state: Array) -> Array:
            run.restart(state)
            return run.frame(sum(run.grid.cells))

        width, centres = math.sqrt(math.prod(run.grid.cells)), find_centres(run.grid.faces)
        return settle(cross, run.state, self._scales.fields, width, centres)

    @contextmanager
    def _explaining(self, mu: Array) -> Iterator[None]:
        """Turn a `Breakdown` into an error in the user's terms."""
        try:
            yield
        except Breakdown as stop:
            problem, where = self.law.problem, [*stop.place, stop.time][: len(self._domain.axes)]
            if self.system.shape is not None:
                where = list(self._domain.from_unit(stop.place, np.asarray(mu)))
            state = stop.state
            if self.system.background is not None:
                inside = np.clip(where, *self._domain.bounds.T)
                state = problem.complete(self._domain.to_unit(*inside), np.asarray(mu), state)
            raise explain_breakdown(self.law, mu, stop, where, state) from None


def explain_breakdown(
    law: Statement, mu: Array, stop: Breakdown, where: Sequence[float], state: Array
) -> NumericalError:
    problem = law.problem
    pairs = zip((*problem.domain.axes, *problem.fields), (*where, *state))
    place = ", ".join(f"{name}={value:.4g}" for name, value in pairs)
    cause = "no step is admissible"
    if isinstance(stop, Unsettled):
        cause = "the flow does not settle"
    elif len(problem.fields) > 1 and not law.positive:
        place += "; a depth or density that vanishes needs positive=[...]"
    return NumericalError(
        f"the full model did not converge for {problem.box.describe(mu)}; "
        f"in finite volumes {cause} near {place}"
    )
