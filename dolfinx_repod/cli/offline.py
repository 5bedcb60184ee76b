"""The commands that run the full model: train and solve. Both are collective under mpirun."""

from __future__ import annotations

import os
import signal
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

import dolfinx_repod as repod

from ..errors import AccuracyWarning, InputError
from ..numerics.types import Array
from ..online.problem import Problem
from ..training.store import discard
from .console import say
from .results import Request, check_output
from .snapshots import read_snapshots
from .tables import read_parameters

if TYPE_CHECKING:
    from ..training.team import Team

_FULL_MODEL = "tolerance preset degree cells max_cells max_minutes ranks_per_solve".split()
_TRAINING = "samples max_samples modes joint".split()


@contextmanager
def _team(arguments: Namespace) -> Iterator[Team]:
    """All ranks, so that an error on any of them is raised on all."""
    from petsc4py import PETSc

    from ..training.team import Team

    # PETSc's own handler reports a crash when the output is piped to a reader that leaves.
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)
    with Team() as team:
        try:
            yield team
        except PETSc.Error as error:
            if not arguments.petsc:
                raise
            cause = str(error).strip().splitlines()[-1].split("] ", 1)[-1]
            raise InputError(f"PETSc failed with the options in --petsc: {cause}") from None


def _law(team: Team, arguments: Namespace, *inputs: str | None) -> tuple[repod.Law, Problem]:
    """The law and its names, once the output is known to be safe to write."""
    from .laws import load_law, source_of

    team.once(lambda: check_output(arguments.output, source_of(arguments.case)[0], *inputs))
    law = load_law(arguments.case)
    return law, law._statement.problem


def _options(arguments: Namespace, names: Sequence[str]) -> dict[str, Any]:
    """Only the flags that were given, since the others must not override a preset."""
    given = {name: getattr(arguments, name) for name in names}
    given = {name: value for name, value in given.items() if value is not None}
    return {**given, "petsc_options": dict(arguments.petsc), "progress": not arguments.quiet}


def train(arguments: Namespace) -> int:
    run = repod.train  # first, since this says how to get dolfinx
    options = _options(arguments, [*_FULL_MODEL, *_TRAINING])
    table = arguments.samples if isinstance(arguments.samples, str) else None
    store = arguments.store or f"{arguments.output}.snapshots"
    with _team(arguments) as team:
        law, problem = _law(team, arguments, table, arguments.snapshots)
        if os.path.realpath(store) == os.path.realpath(arguments.output):
            raise InputError(f"--store and the output are both {store}; choose another name")
        if table is not None:
            options["samples"] = team.once(lambda: read_parameters(table, problem.box.names))
        if arguments.snapshots is not None:
            options["snapshots"] = _snapshots(arguments.snapshots, problem)

        def finish() -> None:
            model.save(arguments.output)
            if not arguments.store:
                discard(store)

        try:
            model = run(law, store=store, **options)
        except BaseException:
            if team.rank == 0 and not arguments.store:
                with suppress(OSError):  # it stays if it holds anything to resume from
                    os.rmdir(store)
            raise
        team.once(finish)
        if team.rank == 0:
            print(model)
    return int(bool(model.info["validation"].get("limit")))


def _snapshots(path: str, problem: Problem) -> tuple[Array, Array, Array, Array]:
    data = read_snapshots(path)
    for found, wanted in ((data.parameters, problem.box.names), (data.fields, problem.fields)):
        if found and sorted(found) == sorted(wanted) and tuple(found) != wanted:
            raise InputError(
                f"{path} holds {', '.join(found)} in that order; the law needs {', '.join(wanted)}"
            )
    return data.mu, data.x, data.second, data.u


def solve(arguments: Namespace) -> int:
    run = repod.solve
    with _team(arguments) as team:
        law, problem = _law(team, arguments, arguments.params)
        request = Request(arguments, problem)
        options = _options(arguments, _FULL_MODEL)
        with warnings.catch_warnings(record=True) as caught:
            solution = run(law, request.mu, on_failure=request.on_failure, **options)
        for warning in caught:
            say(f"warning: {warning.message}")
        missed = any(warning.category is AccuracyWarning for warning in caught)
        return team.once(lambda: max(request.deliver(solution), int(missed)))
