"""How a stage runs its independent tasks, with or without MPI."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

ParallelMap = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


def map_serially(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    return [function(item) for item in items]


class Workers(Protocol):
    """Processes that all run the same code, and all get each result."""

    def map(
        self, function: Callable[[Any], Any], items: Sequence[Any], label: str = ""
    ) -> list[Any]:
        """`function` of each item, shared out. A `label` asks for a progress bar."""

    def once(self, function: Callable[[], Any]) -> Any:
        """One process's result of `function`."""


class Alone:
    """The `Workers` of a single process."""

    def map(
        self, function: Callable[[Any], Any], items: Sequence[Any], label: str = ""
    ) -> list[Any]:
        return map_serially(function, items)

    def once(self, function: Callable[[], Any]) -> Any:
        return function()


ALONE = Alone()
