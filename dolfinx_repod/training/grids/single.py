"""One run in (x, y, t) to a tolerance, as a solution on its grid.

Its error is measured by a run on half the cells, and what the grid's compression loses is added.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...errors import NumericalError
from ...law.sides import review_sides
from ...law.statement import Statement
from ...maps.bsplines import SplineMaps
from ...online.estimator import combine_errors
from ...reduction.grids.snapshots import ReferenceGrid, choose_scales
from ...reduction.registration.volumes import NO_MODES, choose_pixels
from ...results.batch import SolutionBatch
from ...spaces.grids.space import GridSpace
from ...types import Array, Tree
from ..answers import Answer
from ..clock import Clock
from ..cluster.store import Store
from ..cluster.team import Team
from ..options import Options
from ..resolving import disown_result
from ..result import Result
from ..source import OutOfTime
from .marching import POINTS, Marching, find_floors, survey_grids
from .registering import COMPRESSION

_RUN = 0.75
"""The run's share of the tolerance. Its error is measured at its own parameter, so that is most."""
_ONE, _NO_MAP = np.ones((1, 1)), np.zeros((1, 0))


def choose_check_tolerance(estimate: float) -> float:
    """That of the runs which judge a model. A third of its error would take 27 times its runs."""
    return min(estimate, 1.0) / 2


def solve_on_grids(
    law: Statement,
    mu: Array,
    options: Options,
    team: Team,
    store: Store,
    clocks: Callable[[int], Clock],
) -> list[Result | str]:
    """For each row of `mu` (n, P), its solution or the cause of its failure."""
    with Team(team.group) as alone:

        def attempt(row: int) -> Result | str:
            try:
                marching = survey_grids(law, mu[row, None], options, alone, store, clocks(row))
                result = _solve_to_tolerance(marching, mu[row], options.basis.overshoot)
                return disown_result(result, marching.survey.unseen)
            except NumericalError as error:
                return str(error)

        return team.map(attempt, range(len(mu)), "solving")


def _solve_to_tolerance(marching: Marching, mu: Array, allowance: float | None) -> Result:
    work, survey, tolerance = marching.work, marching.survey, marching.survey.tolerance
    cells, limit, found = survey.choose_grid(_RUN), survey.ceiling, None
    work.clock.arm()
    try:
        while True:
            found = _march(marching, mu, cells, allowance)
            if (used := tolerance.used(found[1])) <= 1 or cells >= survey.most_cells:
                break
            finer = (used / _RUN) ** (1 / np.log2(survey.gain))
            cells = min(math.ceil(finer * cells), survey.most_cells)
    except OutOfTime:
        limit = work.clock.stop()
    space, errors = found or _march(marching, mu, min(cells, survey.cells // 2), allowance)
    used, member = tolerance.used(errors), SolutionBatch(space, _ONE, _NO_MAP)
    sides = review_sides(work.law, survey.scales, [(mu, lambda at: member.tabulate(at)[0])])
    return Result(
        member,
        float(tolerance.worst_field(errors)[0]),
        dict(zip(work.law.problem.quantities, errors[0].tolist())),
        used,
        f"{tolerance.describe_miss(errors)}: {limit}" if used > 1 else "",
        find_floors(marching, space, mu[None], _ONE, _NO_MAP),
        tuple(sides.ill_posed),
    )


def _march(
    marching: Marching, mu: Array, cells: int, allowance: float | None
) -> tuple[GridSpace, Array]:
    """The space whose one mode is the run on `cells`, and its one row of errors."""
    work, survey, tolerance = marching.work, marching.survey, marching.survey.tolerance
    problem, lines = work.law.problem, marching.list_lines(cells)
    allowed = COMPRESSION * tolerance.relative * max(1.0, survey.predict_use(cells))
    maps = SplineMaps(NO_MODES, problem.domain.periodic)

    def march() -> Tree:
        run = marching.march(mu, cells)
        image = run.image(choose_pixels([len(line) for line in lines]))
        scales = choose_scales(image[None], tolerance.sizes, allowed)
        grid = ReferenceGrid(lines, maps, scales, allowed)
        return grid.wrap_snapshot(grid.compress(run, _NO_MAP[0]), allowance).to_tree()

    name = work.name("solution", mu, lines, tolerance.sizes, allowed, repr(allowance))
    tree = work.recall_alone(name, march)
    space = GridSpace.from_tree(tree, len(problem.fields), maps.periodic)
    answer = Answer.of_member(work.problem, mu, SolutionBatch(space, _ONE, _NO_MAP))
    half, whole = (marching.read(mu, count) for count in (cells // 2, cells))
    own = tolerance.compare(half, whole) / (survey.gains - 1)
    lost = tolerance.compare(tolerance.read(answer, POINTS), whole)
    return space, combine_errors(own, lost)[None]
