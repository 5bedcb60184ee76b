"""Messages to the user: one line each, and from one rank only."""

from __future__ import annotations

import os
import sys

_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")

# The library's remedies, in the words of the command line.
_REMEDIES = {
    "Marking failures keeps": "--keep-going keeps",
    "extrapolation must be asked for": "--extrapolate allows that",
    "max_cells": "--max-cells",
    "max_minutes": "--max-minutes",
    "max_samples": "--max-samples",
    "ranks_per_solve": "--ranks-per-solve",
}


def launched_rank() -> int | None:
    """The rank that mpirun gave this process, found without starting MPI."""
    values = (os.environ.get(name, "") for name in _RANK_VARIABLES)
    return next((int(value) for value in values if value.isdecimal()), None)


def rank() -> int:
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None and mpi.Is_initialized():
        return mpi.COMM_WORLD.rank
    return launched_rank() or 0


def say(message: str) -> None:
    if rank() == 0:
        for library, command in _REMEDIES.items():
            message = message.replace(f" {library}", f" {command}")
        print("repod:", *message.split(), file=sys.stderr, flush=True)
