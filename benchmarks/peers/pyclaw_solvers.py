"""PyClaw's classic second-order solver with its Fortran kernels, stepped with no controller.

`SOLVERS[case](mu, cells, x, t)` returns (len(x), fields) at flat arrays of points. For
`shock_reflection`, `t` is y and `cells` is the count along x. Nothing is written to disk.
"""

from collections.abc import Callable
from unittest.mock import patch

import numpy as np
from numpy.typing import ArrayLike

from . import problems
from .problems import CHANNEL, DISCHARGE, DUCT, GAMMA, GRAVITY, Array, centres, floats
from .sampling import bilinear, bracket

# On import PyClaw would take over the logging and open pyclaw.log in the working directory.
with patch("logging.config.fileConfig"):
    from clawpack import pyclaw, riemann

# The march stops when the free stream has crossed the duct this often; the error has levelled off.
_CROSSINGS = 2.25
_COURANT = 0.95


def burgers(mu: ArrayLike, cells: int, x: ArrayLike, t: ArrayLike) -> Array:
    """Return u at the points, shape (len(x), 1)."""
    return _sample(*_burgers(floats(mu), cells), floats(x) * cells, floats(t))


def frames(mu: ArrayLike, cells: int, times: ArrayLike) -> Array:
    """Return Burgers' cell values at increasing `times`, shape (cells, len(times), 1).

    The solver lands on each time, so nothing is interpolated. The cells are equal, on (0, 1).
    """
    solver, solution = _burgers(floats(mu), cells)
    result = []
    for time in floats(times):
        if time > solution.t:
            solver.evolve_to_time(solution, time)
        result.append(solution.q.T.copy())
    return np.stack(result, axis=1)


def shallow_water(mu: ArrayLike, cells: int, x: ArrayLike, t: ArrayLike) -> Array:
    """Return (h, q) at the points, by the f-wave solver, which takes the bed in its waves."""
    mu, grid = floats(mu), centres(CHANNEL, cells)
    solver = _configure(pyclaw.ClawSolver1D(riemann.shallow_bathymetry_fwave_1D))
    solver.fwave, solver.num_eqn, solver.num_waves = True, 2, 2
    solver.aux_bc_lower[0] = solver.aux_bc_upper[0] = pyclaw.BC.extrap
    solver.dt = solver.dt_initial = _COURANT * CHANNEL / cells / 9.2

    def inlet(state: pyclaw.State, _: object, time: float, q: Array, *rest: object) -> None:
        for ghost in (0, 1):
            # A ghost cell holds what reaches the inlet a little later, at about 7 m/s.
            discharge = problems.surge(mu, time + (1.5 - ghost) * CHANNEL / cells / 7)
            q[:, ghost] = problems.inlet_depth(q[0, 2], q[1, 2], discharge), discharge

    solver.user_bc_lower = inlet
    domain = pyclaw.Domain([0.0], [CHANNEL], [cells])
    state = pyclaw.State(domain, 2, 1)
    state.problem_data.update(grav=GRAVITY, dry_tolerance=1e-3, sea_level=0.0)
    state.aux[0] = problems.bed(grid)
    state.q[0], state.q[1] = problems.base_depth(grid), DISCHARGE
    return _sample(solver, pyclaw.Solution(state, domain), floats(x) * cells / CHANNEL, floats(t))


def shock_reflection(mu: ArrayLike, cells: int, x: ArrayLike, y: ArrayLike) -> Array:
    """Return the four conserved fields at the points, marching from the free stream."""
    mu, rows = floats(mu), problems.duct_rows(cells)
    rho, u, v, p = problems.duct_states(mu).T
    energy = p / (GAMMA - 1) + rho * (u**2 + v**2) / 2
    free, top = np.column_stack([rho, rho * u, rho * v, energy])

    solver = _configure(pyclaw.ClawSolver2D(riemann.euler_4wave_2D))
    solver.dimensional_split = True
    solver.bc_lower[1], solver.bc_upper[1] = pyclaw.BC.wall, pyclaw.BC.custom
    solver.user_bc_lower = _hold(np.s_[:, :2], free[:, None, None])
    solver.user_bc_upper = _hold(np.s_[:, :, -2:], top[:, None, None])
    solver.dt = solver.dt_initial = _COURANT * DUCT / cells / (mu[0] + 1)
    domain = pyclaw.Domain([0.0, 0.0], [DUCT, 1.0], [cells, rows])
    state = pyclaw.State(domain, 4)
    state.problem_data["gamma"] = GAMMA
    state.q[:] = free[:, None, None]
    solver.evolve_to_time(pyclaw.Solution(state, domain), _CROSSINGS * DUCT / mu[0])

    lower = bracket(floats(x) * cells / DUCT, cells), bracket(floats(y) * rows, rows)
    return bilinear(state.q, *lower[0], *lower[1])


SOLVERS = {"burgers": burgers, "shallow_water": shallow_water, "shock_reflection": shock_reflection}


def _burgers(mu: Array, cells: int) -> tuple[pyclaw.ClawSolver1D, pyclaw.Solution]:
    solver = _configure(pyclaw.ClawSolver1D(riemann.burgers_1D))
    solver.user_bc_lower = _hold(np.s_[:, :2], problems.burgers_initial(mu, np.zeros(1)))
    domain = pyclaw.Domain([0.0], [1.0], [cells])
    state = pyclaw.State(domain, 1)
    state.problem_data["efix"] = False
    state.q[0] = problems.burgers_initial(mu, centres(1.0, cells))
    solver.dt = solver.dt_initial = _COURANT / cells / state.q.max()
    return solver, pyclaw.Solution(state, domain)


def _configure(solver: pyclaw.solver.Solver) -> pyclaw.solver.Solver:
    solver.kernel_language = "Fortran"
    solver.limiters = pyclaw.limiters.tvd.MC
    solver.cfl_desired, solver.cfl_max, solver.max_steps = _COURANT, 1.0, 10**7
    solver.bc_lower[0], solver.bc_upper[0] = pyclaw.BC.custom, pyclaw.BC.extrap
    return solver


def _hold(ghosts: tuple[slice, ...], value: Array) -> Callable[..., None]:
    def fill(state: pyclaw.State, _: object, time: float, q: Array, *rest: object) -> None:
        q[ghosts] = value

    return fill


def _sample(
    solver: pyclaw.ClawSolver1D, solution: pyclaw.Solution, position: Array, t: Array
) -> Array:
    """March past the last time at full steps, keeping only the steps on either side of a point."""
    times, states = [0.0], [solution.q.copy()]
    for wanted in np.unique(t):
        while times[-1] < wanted or len(times) == 1:
            start, before = solution.t, solution.q.copy()
            solver.evolve_to_time(solution)
            if solution.t >= wanted and solution.t > start:
                if start > times[-1]:
                    times.append(start)
                    states.append(before)
                times.append(solution.t)
                states.append(solution.q.copy())
    step = np.interp(t, times, np.arange(len(times)))
    values = np.stack(states, axis=-1)
    return bilinear(values, *bracket(position, values.shape[1]), *bracket(step + 0.5, len(times)))
