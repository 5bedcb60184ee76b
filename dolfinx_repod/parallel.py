"""How a stage runs its independent tasks, with or without MPI."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

ParallelMap = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


def map_serially(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    return [function(item) for item in items]
