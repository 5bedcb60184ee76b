"""Linear reduced models of `burgers` by pyMOR and EZyRB, with no registration.

Both classes train once on the parameters given. `reduce(modes)` then returns a query
`(mu, x, t) -> (len(x), 1)` for flat arrays of points, which `measure` scores and times.
"""

import sys
from collections.abc import Callable, Iterable
from importlib.util import find_spec
from time import process_time
from types import ModuleType
from unittest.mock import MagicMock

import numpy as np
from numpy.typing import ArrayLike
from pymor.algorithms.ei import deim
from pymor.algorithms.pod import pod
from pymor.analyticalproblems.domaindescriptions import LineDomain
from pymor.analyticalproblems.elliptic import StationaryProblem
from pymor.analyticalproblems.functions import ExpressionFunction, GenericFunction
from pymor.analyticalproblems.instationary import InstationaryProblem
from pymor.core.logger import set_log_levels
from pymor.discretizers.builtin import discretize_instationary_fv
from pymor.operators.ei import EmpiricalInterpolatedOperator
from pymor.reductors.basic import InstationaryRBReductor

from . import pyclaw_solvers
from .problems import Array, burgers_initial, centres, floats
from .sampling import bilinear, bracket

Query = Callable[[ArrayLike, ArrayLike, ArrayLike], Array]

_END = 0.8
_FASTEST = 2.85  # bounds u over the parameter box


class PyMOR:
    """POD-Galerkin with empirical interpolation, on pyMOR's first-order finite volumes.

    Its modes are functions of x, and the reduced model steps in time. `max_modes` is the most that
    `reduce` will be asked for.
    """

    def __init__(self, mus: ArrayLike, cells: int = 400, max_modes: int = 200) -> None:
        set_log_levels({"pymor": "ERROR"})
        steps = int(np.ceil(_END * _FASTEST * cells / 0.95))
        initial = GenericFunction(
            lambda x, mu: burgers_initial(mu["mu"], x[..., 0]), 1, (), {"mu": 2}
        )
        stationary = StationaryProblem(
            # The upwind flux ignores the value at the outflow; "neumann" would be a wall.
            LineDomain((0, 1), left="dirichlet", right="dirichlet"),
            nonlinear_advection=ExpressionFunction("x**2 / 2", 1),
            nonlinear_advection_derivative=ExpressionFunction("x", 1),
            dirichlet_data=initial,
        )
        self._model, _ = discretize_instationary_fv(
            InstationaryProblem(stationary, initial, T=_END),
            diameter=1 / cells,
            num_flux="simplified_engquist_osher",
            nt=steps,
        )
        operator = self._model.operator
        states, rates = operator.source.empty(), operator.range.empty()
        for mu in map(self._model.parameters.parse, floats(mus)):
            trajectory = self._model.solve(mu)[:: max(steps // 200, 1)]
            states.append(trajectory)
            rates.append(operator.apply(trajectory, mu=mu))
        self._basis, _ = pod(states, modes=max_modes, method="scipy_svd")
        self._rates, _ = pod(rates, modes=4 * max_modes, method="scipy_svd")

    def reduce(self, modes: int, points: int | None = None) -> Query:
        """Return the query with `modes` modes and `points` interpolation points.

        The default is every point that training allows: a shock needs many whatever the modes,
        and they add little to pyMOR's cost per step.
        """
        dofs, collateral, _ = deim(self._rates[:points].copy(), pod=False)
        operator = EmpiricalInterpolatedOperator(self._model.operator, dofs, collateral, False)
        basis = self._basis[:modes].copy()
        reduced = InstationaryRBReductor(self._model.with_(operator=operator), basis).reduce()
        shapes = basis.to_numpy()

        def query(mu: ArrayLike, x: ArrayLike, t: ArrayLike) -> Array:
            history = reduced.solve(reduced.parameters.parse(floats(mu))).to_numpy()
            return _sample(shapes @ history, x, t)

        return query

    def full(self, mu: ArrayLike, x: ArrayLike, t: ArrayLike) -> Array:
        """Query the full model, whose own error is the floor for the reduced ones."""
        return _sample(self._model.solve(self._model.parameters.parse(floats(mu))).to_numpy(), x, t)


class EZyRB:
    """POD of space-time snapshots from PyClaw, with radial basis functions in the parameters.

    There are at most as many modes as parameters.
    """

    def __init__(self, mus: ArrayLike, cells: int = 400, frames: int = 321) -> None:
        self._mus = floats(mus)
        times = np.linspace(0, _END, frames)
        self._snapshots = np.array([pyclaw_solvers.frames(mu, cells, times) for mu in self._mus])

    def reduce(self, modes: int, kernel: str = "thin_plate_spline") -> Query:
        """Return the query with `modes` modes; `kernel` is one of SciPy's `RBFInterpolator`."""
        ezyrb = _import_ezyrb()
        # Radial functions need the parameters on one scale.
        low, span = self._mus.min(axis=0), np.ptp(self._mus, axis=0)
        count, *shape, _ = self._snapshots.shape
        database = ezyrb.Database((self._mus - low) / span, self._snapshots.reshape(count, -1))
        reduction = ezyrb.POD("svd", rank=min(modes, count))
        model = ezyrb.ReducedOrderModel(database, reduction, ezyrb.RBF(kernel=kernel))
        model.fit()

        def query(mu: ArrayLike, x: ArrayLike, t: ArrayLike) -> Array:
            return _sample(model.predict((floats(mu) - low) / span).reshape(shape), x, t)

        return query


def measure(
    peer: PyMOR | EZyRB,
    mode_counts: Iterable[int],
    mus: ArrayLike,
    truth: Query,
) -> list[tuple[int, float, float]]:
    """Return a row (modes, error, seconds) for each mode count.

    The error is relative L1 against `truth(mu, x, t)` on 200 by 100 cell centres, averaged over
    `mus`, and infinite if the reduced model blows up. The time is the CPU's, for 10 points.
    """
    x, t = (a.ravel() for a in np.meshgrid(centres(1.0, 200), centres(_END, 100)))
    few = np.random.default_rng(0).choice(len(x), 10)
    mus = floats(mus)
    answers = [truth(mu, x, t) for mu in mus]
    rows = []
    for modes in mode_counts:
        query = peer.reduce(modes)
        with np.errstate(over="ignore", invalid="ignore"):
            errors = [
                np.abs(query(mu, x, t) - u).sum() / np.abs(u).sum()
                for mu, u in zip(mus, answers, strict=True)
            ]
            start = process_time()
            for mu in mus:
                query(mu, x[few], t[few])
            seconds = (process_time() - start) / len(mus)
        error = float(np.mean(errors))
        rows.append((modes, np.inf if np.isnan(error) else error, seconds))
    return rows


def _sample(field: Array, x: ArrayLike, t: ArrayLike) -> Array:
    """Interpolate cell values at equally spaced times, shape (cells, frames)."""
    cells, frames = field.shape
    step = floats(t) * ((frames - 1) / _END)
    return bilinear(field[None], *bracket(floats(x) * cells, cells), *bracket(step + 0.5, frames))


def _import_ezyrb() -> ModuleType:
    """Import EZyRB with or without PyTorch, gigabytes that only its neural networks use."""
    absent = [] if find_spec("torch") else ["torch", "torch.nn"]
    sys.modules.update({name: MagicMock(Tensor=type(None)) for name in absent})
    try:
        import ezyrb
    finally:
        for name in absent:
            del sys.modules[name]
    return ezyrb
