"""The commands that run the full model: train and solve. Both are collective under mpirun."""

from __future__ import annotations

import os
import signal
import time
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

import dolfinx_repod as repod

from ..domain.problem import Problem
from ..errors import InputError
from ..io.tables import read_parameters
from ..training.cluster.claims import Claim
from ..training.cluster.signals import handle_signal
from .console import open_team, say
from .results import Request, check_output

if TYPE_CHECKING:
    from ..training.cluster.team import Team

_FULL_MODEL = (
    "tolerance full_model preset degree cells max_cells max_minutes ranks_per_solve".split()
)
_CHEAP = 60.0
"""Work of fewer CPU seconds is not worth a folder that a refused command leaves behind."""


def _start_petsc() -> None:
    """PETSc takes over SIGTERM as it starts, and this takes it back before the slow imports."""
    with handle_signal(signal.SIGTERM, signal.getsignal(signal.SIGTERM)), suppress(ImportError):
        import_module("mpi4py.MPI")
        import_module("petsc4py.PETSc")


def _load_law(team: Team, arguments: Namespace, *inputs: str | None) -> tuple[repod.Law, Problem]:
    """The law and its names, once the output is known to be safe to write."""
    from .laws import find_source, load_law

    team.once(lambda: check_output(arguments.output, find_source(arguments.case)[0], *inputs))
    law = load_law(arguments.case)
    return law, law._statement.problem


def _gather_options(arguments: Namespace, names: Sequence[str]) -> dict[str, Any]:
    """Only the flags that were given, since the others must not override a preset."""
    flags = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    return {**flags, "petsc_options": dict(arguments.petsc), "progress": not arguments.quiet}


def train(arguments: Namespace) -> int:
    _start_petsc()
    run = repod.train  # or an error that says how to get dolfinx
    options = _gather_options(arguments, [*_FULL_MODEL, "samples", "max_samples", "modes", "joint"])
    table = arguments.samples if isinstance(arguments.samples, str) else None
    store = arguments.store or f"{arguments.output}.snapshots"
    with open_team(arguments) as team:
        law, problem = _load_law(team, arguments, table, arguments.ensemble, arguments.snapshots)
        if os.path.realpath(store) == os.path.realpath(arguments.output):
            raise InputError(f"--store and the output are both {store}; choose another name")
        for name, path in {"samples": table, "ensemble": arguments.ensemble}.items():
            if path is not None:
                options[name] = team.once(partial(read_parameters, path, problem.box.names))
        if arguments.snapshots is not None:
            from .fitting import read_for_law

            options["snapshots"] = read_for_law(arguments.snapshots, problem)

        with _hold_temporary_store(store, team) if not arguments.store else nullcontext():
            model = run(law, store=store, **options)
            team.once(lambda: model.save(arguments.output))
        if team.rank == 0:
            print(model)
    return int(bool(model.info["validation"].get("limit")))


@contextmanager
def _hold_temporary_store(store: str, team: Team) -> Iterator[None]:
    """Remove the store once the block has succeeded, unless another training uses it.

    After a failure it is kept, to resume from; but a mistake that shows early leaves no new store.
    """
    claims: list[Claim] = []  # on the first rank only
    is_new, start, finished = not os.path.lexists(store), time.process_time(), False
    try:
        team.once(lambda: claims.append(Claim(store)))
        yield
        finished = True
    except InputError:
        finished = is_new and time.process_time() - start < _CHEAP
        raise
    finally:
        for claim in claims:
            claim.release(finished)


def solve(arguments: Namespace) -> int:
    _start_petsc()
    run = repod.solve
    with open_team(arguments) as team:
        law, problem = _load_law(team, arguments, arguments.params)
        request = Request(arguments, problem)
        options = _gather_options(arguments, _FULL_MODEL)
        with warnings.catch_warnings(record=True) as caught:
            solution = run(law, request.mu, on_failure=request.on_failure, **options)
        # A rank may be alone in seeing what went wrong with its own rows.
        notes = team.comm.allgather([str(warning.message) for warning in caught])
        for note in dict.fromkeys(note for share in notes for note in share):
            say(f"warning: {note}")
        missed = any(getattr(warning.message, "missed_tolerance", False) for warning in caught)
        return team.once(lambda: max(request.deliver(solution), int(missed)))
