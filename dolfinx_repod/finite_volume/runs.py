"""A law's finite-volume solutions, read at any points of the unit square.

An unsteady law is marched once past the points, so no space-time grid is ever kept. A steady law is
marched in pseudo-time until it settles, each grid starting from the next coarser one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache

import numpy as np
from scipy.ndimage import map_coordinates

from ..errors import NumericalError
from ..geometry.pixels import cell_centres
from ..law.scales import Scales
from ..law.statement import Statement
from ..types import Array
from .describing import describe_system
from .marcher import Breakdown, Marcher, Run
from .stepping import COURANT

_FEWEST = 4
"""Cells along an axis. A side reads three."""

_COARSEST = 24
"""A steady grid under twice this starts from the guess."""

_MOST_CROSSINGS = 400
"""Pseudo-time is counted in crossings of the fastest wave. Slow flows take a few hundred."""

_USUAL_CROSSINGS = 5
"""What a supersonic flow takes, for the estimate of a run's cost."""

_SETTLED = 0.02
"""A run has settled when a crossing changes it by this over the cells along an axis, in L¹.

That is about a hundredth of the error at a shock.
"""

_STALLED = 0.9
"""The limiter can keep a shock flickering. That is a small change that falls no faster."""


class Runs:
    """Runs of `law`, whose data have the `scales`. `tick` is as for `Marcher`.

    `guess(points, mu)` gives the fields (..., D) that a steady law starts from, if not its own.
    """

    def __init__(
        self,
        law: Statement,
        scales: Scales,
        tick: Callable[[], None] = lambda: None,
        guess: Callable[[Array, Array], Array] | None = None,
    ) -> None:
        self.law, self.system, self._guess = law, describe_system(law, scales), guess
        self._marcher, self._scales = Marcher(self.system, tick), scales
        self._settle = lru_cache(maxsize=64)(self._march_to_rest)

    def count_updates(self, cells: int, scales: Scales) -> float:
        """About how many numbers a run on `cells` along each axis updates, over all its steps."""
        fields = len(self.law.state)
        if self.law.steady:
            return 2 * _USUAL_CROSSINGS * fields * float(cells) ** 3
        shares = self._shares()
        steps = cells * max(1.0, float(scales.speeds[: len(shares)] @ shares) / COURANT)
        return fields * float(np.prod(cells * shares)) * steps

    def _shares(self) -> Array:
        lengths = np.diff(self.system.extent).ravel()
        return np.ones(2) if self.law.steady else lengths / lengths.max()

    def grid(self, cells: int) -> tuple[int, ...]:
        """The count along each axis of space: `cells` along the longest, and all about square."""
        return tuple(max(_FEWEST, round(cells * share)) for share in self._shares())

    def most_cells(self, updates: float, scales: Scales) -> int:
        """The finest grid on which a run makes that many `updates`."""
        return int((updates / self.count_updates(1, scales)) ** (1 / (1 + len(self.system.axes))))

    def start(self, mu: Array, cells: int) -> Array | None:
        """The user's guess for a steady law: (D, cells, cells)."""
        if self._guess is None or not self.law.steady:
            return None
        return np.moveaxis(self._guess(_grid(cells), mu), -1, 0)

    def read(self, mu: Array, cells: int, points: Array) -> Array:
        """The fields (..., D) at `points` (..., 2 or 3) of the unit square or cube."""
        flat = self.law.problem.domain.wrap(points.reshape(-1, points.shape[-1])).clip(0, 1)
        with self._explaining(mu):
            if self.law.steady:
                values = _interpolate(self._settle(tuple(mu), cells), flat).T
            else:
                order = np.argsort(flat[:, -1], kind="stable")
                values = np.empty((len(flat), len(self.law.state)))
                values[order] = Run(self._marcher, mu, self.grid(cells)).read(flat[order])
        return values.reshape(*points.shape[:-1], -1)

    def frames(self, mu: Array, cells: int, times: Iterable[float]) -> Iterator[Array]:
        """The cells' means (D, *grid) at increasing `times`, which are shares of the period."""
        run, last = Run(self._marcher, mu, self.grid(cells)), 0.0
        for time in times:
            if time < last:
                raise ValueError(f"the times of frames must increase, but {time} follows {last}")
            with self._explaining(mu):
                frame, last = run.frame(time), time
            yield frame

    @contextmanager
    def _explaining(self, mu: Array) -> Iterator[None]:
        try:
            yield
        except Breakdown as stop:
            where = [*stop.place, stop.time][: len(self.law.problem.domain.axes)]
            raise self._explain(mu, "no step is admissible", [*where, *stop.state]) from None

    def _march_to_rest(self, key: Sequence[float], cells: int) -> Array:
        mu = np.array(key)
        if cells < 2 * _COARSEST:
            start = self.start(mu, cells)
        else:
            start = _interpolate(self._settle(key, cells // 2), _grid(cells))
        run, changes = Run(self._marcher, mu, [cells, cells], start), [np.inf] * 4
        for crossing in range(1, _MOST_CROSSINGS + 1):
            before = run.state
            run.read(np.array([[0.5, 0.5, crossing]]))
            change = np.abs(run.state - before) / self._scales.fields[:, None, None]
            changes.append(cells * change.mean(axis=(1, 2)).max())
            stalled = changes[-1] > _STALLED * changes[-5] and changes[-1] < 10 * _SETTLED
            if changes[-1] < _SETTLED * (1 - min(changes[-1] / changes[-2], 0.95)) or stalled:
                return run.state
        i, j = np.unravel_index(change.sum(axis=0).argmax(), change.shape[1:])
        place = self.law.problem.domain.from_unit(_grid(cells)[i, j])
        raise self._explain(mu, "the flow does not settle", [*place, *run.state[:, i, j]])

    def _explain(self, mu: Array, cause: str, values: Sequence[float]) -> NumericalError:
        problem = self.law.problem
        labels = (*problem.domain.axes, *problem.fields)
        place = ", ".join(f"{name}={value:.4g}" for name, value in zip(labels, values))
        hint = (
            "" if self.law.positive else "; a depth or density that vanishes needs positive=[...]"
        )
        return NumericalError(
            f"the full model did not converge for {problem.box.describe(mu)}; in finite volumes "
            f"{cause} near {place}{hint if len(problem.fields) > 1 else ''}"
        )


def _grid(cells: int) -> Array:
    return np.stack(np.meshgrid(*[cell_centres(cells)] * 2, indexing="ij"), axis=-1)


def _interpolate(state: Array, points: Array) -> Array:
    """`state` (D, n, n) at `points` (..., 2): bilinear, and continued straight to the sides."""
    padded = np.pad(state, ((0, 0), (1, 1), (1, 1)), "reflect", reflect_type="odd")
    padded = padded.clip(
        state.min(axis=(1, 2), keepdims=True), state.max(axis=(1, 2), keepdims=True)
    )
    places = np.moveaxis(points, -1, 0) * state.shape[1] + 0.5
    return np.array([map_coordinates(field, places, order=1) for field in padded])
