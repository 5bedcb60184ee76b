"""How a stage runs its independent tasks, with or without MPI."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class ParallelMap(Protocol):
    """`function` of each of the `items`, in their order."""

    def __call__(
        self, function: Callable[[Item], Result], items: Sequence[Item], /
    ) -> list[Result]: ...


def map_serially(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    return [function(item) for item in items]


class Workers(Protocol):
    """Processes that all run the same code, and all get each result."""

    size: int

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item], label: str = ""
    ) -> list[Result]:
        """`function` of each item, shared out. A `label` asks for a progress bar."""

    def once(self, function: Callable[[], Result]) -> Result:
        """One process's result of `function`."""


class Alone:
    """The `Workers` of a single process."""

    size = 1

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item], label: str = ""
    ) -> list[Result]:
        return map_serially(function, items)

    def once(self, function: Callable[[], Result]) -> Result:
        return function()


ALONE = Alone()
