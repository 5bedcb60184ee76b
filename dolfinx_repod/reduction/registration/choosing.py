"""Choose by cross-validation among sensors, smoother maps, no map, and runs less a background.

The method is ours, and needs no mesh. The runs are pulled back at a lattice of reference points,
and each is predicted from the others: its map Φ̂ and its values Û. With u the run itself,

    d = (Û - u∘Φ̂) det ∇Φ̂,    score = mean |d| + w · max(|mean d| - noise, 0),

relative to the field's size, for the worst field. The second term is the error of the integral.
Plain interpolation gets that right even where it smears a front, and a map may not.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter
from typing import Protocol, TypeVar

import numpy as np

from ...domain.jacobians import add_identity, determinant
from ...domain.pixels import resample
from ...domain.problem import Problem
from ...parameters.designs import kronecker_sequence, pick_evenly
from ...parameters.interpolation import interpolate
from ...parameters.radial import fit_kernel
from ...types import Array
from .mapping import FittedMap
from .options import MapOptions

_POINTS, _MOST_RUNS = 4000, 200
"""Some tens of the points lie in a sharp front. More runs would hardly change the choice."""
_INTEGRAL_WEIGHT = 4
"""w. Forces and volumes are read to more digits than a field is."""
_RUNS_PER_TERM, _RIGID = 4, 1e6
"""A polynomial map needs so many runs. Among fewer, those left out at the box's edge decide, and
extrapolation flatters a polynomial. That smoothing leaves only a fit's polynomial."""
_CLEAR_GAIN = 2
"""A map that beats no map by this factor has found the fronts, and no other sensor is tried."""

Read = Callable[[int, Array], Array]
"""From a run's row, and points (..., d) of the unit box, to its values (..., D)."""


class Trial(Protocol):
    """Some runs, for which a map is to be chosen."""

    @property
    def noise(self) -> float:
        """The relative error of reading them, under which a score says nothing."""

    def register(self, options: MapOptions, rough: bool = False) -> FittedMap:
        """Their map. A `rough` one takes only the first and widest blurs."""

    def judge(self, maps: FittedMap) -> float:
        """As `cross_validate`."""


Runs = TypeVar("Runs", bound=Trial)


def choose_map(
    runs: Runs,
    options: MapOptions,
    sensors: Sequence[str] = (),
    subtract: Callable[[], Runs | None] = lambda: None,
) -> tuple[FittedMap, Runs]:
    """The best map, and its runs: these, or those less their background, which `subtract` gives.

    A rival of the usual map must gain more than the noise, and than chance does among so few runs.
    Options that the user set are obeyed.
    """
    maps, noise = runs.register(options), runs.noise
    if options != MapOptions(regress=options.regress) or not len(maps.modes):
        return maps, runs
    score = runs.judge(maps)
    chance = 1 + len(maps.fit.leave_one_out_errors) ** -0.5
    needed = score / chance - noise
    # Where fronts cross, a map is no more right than another, and its wiggles only add modes.
    # Where one comes and goes, no polynomial follows it.
    may_cross = needed > 0 and not maps.strays
    smoother = [(runs.judge(rival), rival) for rival in _smooth(maps)] if may_cross else []
    least, rival = min(smoother, key=itemgetter(0), default=(np.inf, maps))
    if least < score / chance:
        maps, score, needed = rival, least, least / chance - noise
    plain = runs.judge(identity := maps.drop_modes())
    # With no map all runs are read at the same points, so noise cannot explain a clear gain.
    usual = identity if plain < max(needed, score / _CLEAR_GAIN) else maps
    if needed <= 0:
        return usual, runs
    rest = subtract()

    def try_out(trial: Runs, chosen: MapOptions) -> tuple[float, Runs, MapOptions]:
        return trial.judge(trial.register(chosen, rough=True)), trial, chosen

    rivals = [(score, runs, options)] + ([] if rest is None else [try_out(rest, options)])
    least, best, _ = min(rivals, key=itemgetter(0))
    if sensors and _CLEAR_GAIN * least > plain > noise:
        others = [replace(options, sensor=(name,)) for name in sensors if len(sensors) > 1]
        rivals += [try_out(best, o) for o in (*others, replace(options, sensor_style="smoothed"))]
    least, best, chosen = min(rivals, key=itemgetter(0))
    if least < min(needed, plain):
        rival = best.register(chosen)
        if best.judge(rival) < min(needed, plain):
            return rival, best
    return usual, runs


def _smooth(maps: FittedMap) -> list[FittedMap]:
    """The maps that are linear and quadratic in the parameters, if the runs can tell."""
    unit, found = maps.fit.centres, []
    for degree in (1, 2) if len(unit) else ():
        if len(unit) >= _RUNS_PER_TERM * math.comb(unit.shape[1] + degree, degree):
            fit = fit_kernel(unit, maps.fit(unit), "cubic", np.ones(unit.shape[1]), degree, _RIGID)
            found += [] if fit is None else [replace(maps, fit=fit)]
    return [rival.weaken(FittedMap.is_clear_of_folds) for rival in found]


def cross_validate(maps: FittedMap, unit: Array, read: Read, sizes: Array, noise: float) -> float:
    """The mean score of the runs at `unit` (n, P), whose fields have these `sizes` (D,).

    If the map has strays, it is the median, since they and their neighbours would make the mean.
    """
    rows = pick_evenly(len(unit), _MOST_RUNS)
    basis, axes = maps.basis, maps.modes.shape[1]
    points = kronecker_sequence(np.arange(_POINTS), axes, 0.5)
    moves = np.zeros((1 + axes, 0, _POINTS, axes))
    if len(maps.modes):
        moves = np.array([basis.evaluate(maps.modes, points, along) for along in range(-1, axes)])
    weights = np.stack([maps.fit(unit[rows]), maps.fit.predict_left_out(unit[rows])], axis=1)
    places = (basis.confine(points + np.tensordot(pair, moves[0], 1)) for pair in weights)
    pulled, truths = np.swapaxes([*map(read, rows, places)], 0, 1) / sizes
    flat = pulled.reshape(len(rows), -1)
    guesses = pulled - interpolate(unit[rows], flat).leave_one_out_errors.reshape(pulled.shape)
    slopes = np.einsum("nm,jmki->ijnk", weights[:, 1], moves[1:], optimize=True)
    misses = (guesses - truths) * np.abs(determinant(add_identity(slopes)))[..., None]
    integrals = np.maximum(np.abs(misses.mean(axis=1)) - noise, 0)
    scores = (np.abs(misses).mean(axis=1) + _INTEGRAL_WEIGHT * integrals).max(axis=1)
    average = np.median if maps.strays else np.mean
    return float(average(np.nan_to_num(scores, nan=1.0, posinf=1.0)))


@dataclass(frozen=True, eq=False)
class Images:
    """A `Trial` of `images` (n, D, *pixels) at `unit`, which `build` registers.

    Errors count against the fields' `sizes` (D,), and not at all under the `aim`.
    """

    problem: Problem
    unit: Array
    images: Array
    sizes: Array
    aim: float
    build: Callable[..., FittedMap]

    @cached_property
    def noise(self) -> float:
        """Linear interpolation loses about a sixth of the second differences."""
        axes = tuple(range(1, self.images.ndim - 1))
        bends = sum(np.abs(np.diff(self.images[0], 2, k)).mean(axes, dtype=float) for k in axes)
        return max(self.aim, float((bends / self.sizes).max()) / 6)

    def register(self, options: MapOptions, rough: bool = False) -> FittedMap:
        return self.build(self.problem, self.unit, self.images, options, rough=rough)

    def judge(self, maps: FittedMap) -> float:
        def read(row: int, points: Array) -> Array:
            values = resample(self.images[row], np.moveaxis(points, -1, 0), maps.basis.periodic)
            return np.moveaxis(values, 0, -1)

        return cross_validate(maps, self.unit, read, self.sizes, self.noise)
