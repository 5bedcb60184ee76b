"""A model's answer, a snapshot or a run, in the one form in which errors are measured."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ..domain.problem import Problem
from ..errors import InputError
from ..online.surrogate import Surrogate
from ..results.batch import SolutionBatch
from ..results.solution import Solution
from ..spaces.protocol import Space
from ..spaces.sampled import ReadPoints, SampledSpace
from ..types import Array

Output = Callable[[Solution], ArrayLike]


class Answer(NamedTuple):
    """For one `mu` (P,): what `read` gives at points, and the `solution()` that outputs take."""

    mu: Array
    read: ReadPoints
    solution: Callable[[], Solution]

    @classmethod
    def of_member(cls, problem: Problem, mu: Array, member: SolutionBatch) -> Answer:
        """The one `member` of a batch."""
        parts = problem, mu[None], False, member, np.ones(1, dtype=bool), partial(np.zeros, 1)
        return cls(mu, lambda points: member.tabulate(points.T)[0], partial(Solution, *parts))

    @classmethod
    def of_run(
        cls,
        problem: Problem,
        mu: Array,
        read: ReadPoints,
        record: Callable[[], tuple[ReadPoints, Sequence[int]]],
    ) -> Answer:
        """`record()` gives a reader that is cheap to call often, and its steps along each axis."""

        def solution() -> Solution:
            space = cast(Space, SampledSpace(*record()))
            member = SolutionBatch(space, np.ones((1, 1)), np.ones((1, 0)))
            return cls.of_member(problem, mu, member).solution()

        return cls(mu, read, solution)


def list_answers(model: Surrogate, mu: Array, method: str) -> list[Answer | None]:
    """The model's answers at `mu` (n, P), as a user gets them. None is one that failed."""
    found, problem = model.solve_coefficients(mu, method), model.problem
    members = model.build_members(found.alpha, found.a)

    def answer(row: int) -> Answer:
        plain = Answer.of_member(problem, mu[row], members.one(row))

        def read(points: Array) -> Array:
            fields = problem.complete(points, plain.mu, plain.read(points))
            return problem.depart(points, plain.mu, fields)

        return plain._replace(read=read)

    return [answer(row) if ok else None for row, ok in enumerate(found.ok)]


class Outputs:
    """The user's `functions` of a solution, by name. Each must keep the shape that it first had."""

    def __init__(self, functions: Mapping[str, Output] | None = None) -> None:
        self._functions = dict(functions or {})
        self._shapes: dict[str, tuple[int, ...]] = {}
        self.names = list(self._functions)

    def evaluate(self, answer: Answer) -> dict[str, Array]:
        if not self.names:
            return {}
        solution = answer.solution()
        return {name: self._call(name, solution) for name in self.names}

    def _call(self, name: str, solution: Solution) -> Array:
        try:
            result = self._functions[name](solution)
        except Exception as error:
            cause = f"{type(error).__name__}: {error}".partition("\n")[0]
            raise InputError(f"the output {name!r} fails on {solution}: {cause}") from error
        try:
            values = np.ma.filled(np.ma.asarray(result).astype(float, casting="same_kind"), np.nan)
        except (TypeError, ValueError):
            values = np.empty(0)
        if not values.size:
            raise InputError(f"the output {name!r} must return numbers, not {result!r:.60}")
        if values.shape != (shape := self._shapes.setdefault(name, values.shape)):
            raise InputError(
                f"the output {name!r} has the shape {shape} and then {values.shape}; "
                "it must not depend on the parameters or the mesh"
            )
        return values
