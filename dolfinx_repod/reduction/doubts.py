"""What speaks against a model of another solver's snapshots, in sentences for its user."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..numerics.regression import Regression, regress
from ..numerics.types import Array
from ..online.comparison import lattice, relative
from ..online.estimator import Estimator
from ..online.surrogate import Surrogate
from .dataset import Dataset, spans
from .resampling import data_errors, grain, registered, resampled, resolving_mesh
from .settings import Settings
from .surrogates import regressed, step_sizes

_ROUNDING = 1e-6
"""Errors under this may be those of single precision."""
_STRAY = 5.0
"""A stray run misses by this many times what the other runs lead one to expect."""
_MOST_STRAYS, _SUSPECTS = 3, 4
"""A stray run spoils its neighbours' errors too, so the few worst are each tried."""


def doubts(model: Surrogate, data: Dataset, error: float, registration: bool) -> list[str]:
    """Warnings for a `model` of all the `data`, whose validated mean error is `error`."""
    spread, notes = variation(data), []
    if error > max(spread / 2, _ROUNDING):
        notes.append(
            f"the error on snapshots left out is {error:.2e}, and their mean alone would miss by "
            f"{spread:.2e}, so the model explains little of their variation; check that the rows "
            "of mu and u match, or add snapshots or cells"
        )
    for row, miss in _strays(model, data, registration).items():
        place = data.problem.box.describe(model.training["samples"][row])
        notes.append(
            f"snapshot {row} ({place}) fits none of the others, which miss it by {miss:.2e}; "
            "check that run and its parameters, or add snapshots near it"
        )
    return notes


def variation(data: Dataset) -> float:
    """The mean relative L¹ error of answering with the mean of the snapshots."""
    values = np.array([frames(lattice(2584).T) for frames in data.frames], dtype=float)
    misses = np.abs(values - values.mean(axis=0)).sum(axis=1)
    return float(np.nan_to_num(relative(misses, np.abs(values).sum(axis=1)), posinf=1.0).mean())


def _strays(model: Surrogate, data: Dataset, registration: bool) -> dict[int, float]:
    """The runs that the rest miss by far more than they miss each other, and by how much."""
    template, found = np.linalg.norm(data.unit - 0.5, axis=1).argmin(), {}
    for kept, alpha, a in _without_suspects(model, data.unit):
        out = np.setdiff1d(np.arange(len(data)), kept)
        errors = data_errors(data, model.space, alpha, a)
        # A miss that is small against the differences between the runs does no harm.
        harmless = max(variation(data[kept]) / _STRAY, _ROUNDING)
        if errors[out].min() <= harmless:
            break
        if registration and template in out:  # every map was then made to match a suspect
            errors = _errors_afresh(model, data, kept)
        expected = Estimator.of_data(data.unit[kept], errors[kept], data.unit[kept])
        least = np.maximum(_STRAY * expected.measured(data.unit[out]), errors[kept].max())
        # Once a stray run is gone, the worst of the sound ones must not be named along with it.
        harmless = max(harmless, errors[out].max() / _STRAY)
        if (errors[out] > np.maximum(least, harmless)).all():
            found = dict(zip(out.tolist(), errors[out].tolist()))
    return found


def _without_suspects(model: Surrogate, unit: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Drop, one by one, the run that disturbs the regression most.

    Yields the rows kept, and every run's α (n, N) and a (n, M) as the other kept ones predict them.
    """
    sizes, modes = step_sizes(model), model.space.modes.shape[-1]
    known = np.hstack([model.training["coefficients"], model.training["map_coefficients"]]) * sizes

    def misses(fit: Regression) -> Array:
        return np.nan_to_num(np.linalg.norm(fit.misses, axis=1), nan=np.inf)

    kept, fit = np.arange(len(unit)), regress(unit, known)
    # The rest must still fix a plane when one more is left out, and be the great majority.
    for _ in range(min(_MOST_STRAYS, len(unit) - unit.shape[1] - 2, len(unit) // 4)):
        trials = [np.delete(kept, k) for k in np.argsort(-misses(fit))[:_SUSPECTS]]
        fits = [(rows, regress(unit[rows], known[rows])) for rows in trials if spans(unit[rows])]
        if not fits:
            return
        # Roots, so that a lone run far from the rest, whose miss is large anyway, does not decide.
        kept, fit = min(fits, key=lambda trial: np.sqrt(misses(trial[1])).mean())
        guesses = _unseen(fit, unit, kept, known[kept]) / sizes
        yield kept, guesses[:, :modes], guesses[:, modes:]


def _unseen(fit: Regression, unit: Array, kept: Array, known: Array) -> Array:
    """At all of `unit`, the fit of the `kept` rows' `known` values, each of them left out."""
    guesses = fit(unit)
    guesses[kept] = known - fit.misses
    return guesses


def _errors_afresh(model: Surrogate, data: Dataset, kept: Array) -> Array:
    """Every run's error (n,) under a model of this size that is made from the `kept` alone."""
    rest, settings, degree = data[kept], Settings(), model.space.degree
    goal = grain(rest)
    maps = registered(rest, settings, goal, lambda row, image: image)
    mesh = resolving_mesh(rest, maps, degree, goal, len(model.space.mesh))
    maps = maps.weakened(lambda weaker: weaker.holds_on(mesh, degree))
    twin = regressed(resampled(rest, maps, mesh, degree), maps, settings, goal / 10)
    alpha = _unseen(twin.state_fit, data.unit, kept, twin.training["coefficients"])
    a = _unseen(twin.map_fit, data.unit, kept, twin.training["map_coefficients"])
    return data_errors(data, twin.space, alpha, a)
