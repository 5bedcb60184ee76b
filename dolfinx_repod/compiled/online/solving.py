"""From parameters to coefficients, as `Surrogate.solve_coefficients` goes, one query at a time.

The map and a first α are regressed, α is projected, and det ∇Φ > 0 is checked at a few points.
"""

from __future__ import annotations

import math

import numpy as np

from ...jit.functions import Kernel
from ...jit.rows import copy, round_up
from ...jit.structs import Reals, Struct, Wholes
from ...online.gauss_newton import FAILED
from ...online.surrogate import BOX_SLACK, Surrogate
from .folds import Folds, stays_above
from .projection import Projector, project
from .regression import Addend, Fit, regress

FOLDED, UNSEEN = -2, -3
"""In place of a row's steps: its map folds; or it is outside the unit box, and was not solved."""
METHODS = {"regression": 0, "projection": 1, "joint": 2}
_JOINT = METHODS["joint"]


class Regressor(Struct):
    """What a surrogate regresses, and where.

    The state's regression has one of its `addends` for each of the further `subdomains`.
    `ranges` (P, 5) has each parameter's bounds, the start and the width of the unit box, and
    whether those are of its logarithm. The scratch memory has `room` numbers, besides a
    projection's: a `vector` each for the guess and the solution, and then a regression's features.
    """

    inputs: int
    modes: int
    maps: int
    ranges: Reals
    slack: float
    state_fit: Fit
    addends: list[Addend]
    subdomains: int
    map_fit: Fit
    folds: Folds
    vector: int
    room: int

    @classmethod
    def of(cls, surrogate: Surrogate) -> Regressor:
        box, (modes, maps) = surrogate.problem.box, surrogate.space.mode_counts
        state_fit, map_fit = Fit.of(surrogate.state_fit), Fit.of(surrogate.map_fit)
        low, high = box.warp(box.fitted.T)
        vector = round_up(state_fit.width + 1 + map_fit.width)
        addends = [Addend.of(fit) for fit in surrogate.state_fit.addends]
        fits = state_fit, map_fit, *(addend.fit for addend in addends)
        features = max(fit.pitch + fit.terms for fit in fits)
        return cls(
            inputs=len(box),
            modes=modes,
            maps=maps,
            ranges=np.column_stack([box.bounds, low, high - low, box.logarithmic]),
            slack=BOX_SLACK if box.span is None else 0.0,
            state_fit=state_fit,
            addends=addends,
            subdomains=len(addends),
            map_fit=map_fit,
            folds=Folds.of(surrogate.fold_gradients),
            vector=vector,
            room=round_up(2 * vector + features + len(box)),
        )


@Kernel
def solve_rows(
    regressor: Regressor,
    projector: Projector,
    method: int,
    mu: Reals,
    free: int,
    precision: float,
    alpha: Reals,
    a: Reals,
    steps: Wholes,
    first: int,
    end: int,
    work: Reals,
) -> int:
    """Fill `alpha` (n, N), `a` (n, M) and `steps` (n,) for `mu` (n, P), from row `first` to `end`.

    Returns zero if every row is within the bounds, and is solved.
    """
    guess, iterate, features = work, work + regressor.vector, work + 2 * regressor.vector
    irregular = 0
    unit, rest = work + (regressor.room - regressor.inputs), work + regressor.room
    modes = regressor.modes
    solved = iterate if method else guess
    for row in range(first, end):
        mu_row, count = mu + row * regressor.inputs, 0
        for axis in range(regressor.inputs):
            value, limits = mu_row[axis], regressor.ranges + 5 * axis
            irregular += not limits[0] <= value <= limits[1]
            if limits[4]:
                value = math.log(value)
            unit[axis] = (value - limits[2]) / limits[3]
            if not abs(unit[axis] - 0.5) <= 0.5 + regressor.slack:
                count = UNSEEN
        if count != UNSEEN:
            regress(regressor.state_fit, unit, features, guess)
            for subdomain in range(regressor.subdomains):
                addend = regressor.addends[subdomain]
                regress(addend.fit, unit, features, iterate)
                for k in range(addend.count):
                    guess[addend.columns[k]] += iterate[k]
            regress(regressor.map_fit, unit, features, guess + (modes + 1))
            guess[modes] = 1.0
            for k in range(free, modes):
                guess[k] = 0.0
            if method:
                copy(iterate, guess, regressor.vector)
                joint = method == _JOINT
                count = project(
                    projector, mu_row, unit, iterate, guess, free, joint, precision, rest
                )
            if not stays_above(regressor.folds, solved + modes, 0.0):
                count = FOLDED
            copy(alpha + row * modes, solved, modes)
            copy(a + row * regressor.maps, solved + (modes + 1), regressor.maps)
        steps[row] = count
        irregular += count <= FAILED
    return irregular
