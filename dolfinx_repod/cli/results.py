"""What `solve` and `query` are asked for, checked before the work and written after it."""

from __future__ import annotations

import os
from argparse import Namespace
from pathlib import Path

import numpy as np

from ..errors import InputError, NumericalError
from ..geometry.problem import Problem
from ..parameters.box import Box
from ..results.solution import Solution
from ..storage.container import PathLike, atomic, check_writable
from ..types import Array
from .console import say

MAX_POINTS = 2**24
MAX_NUMBERS = {".npz": 2**29, ".csv": 2**24}
"""Limits on an output, which is built in memory: 4 GiB of doubles, and far fewer as text."""
_TIMES = 101
"""The default times of a series, which cut it into a hundred equal steps."""
_SLAB = 2**16
"""Grid points evaluated at once, which bounds the memory."""
_LISTED_FAILURES = 20
"""Failed rows that get a line each, so that a large batch does not flood the terminal."""
_FLAGS = {".npz": {"grid"}, ".csv": {"gauges", "times"}, ".vtu": set()}


def check_output(output: str, *inputs: PathLike | None) -> None:
    check_writable(output)
    for path in filter(None, inputs):
        if os.path.exists(output) and os.path.exists(path) and os.path.samefile(output, path):
            raise InputError(f"the output {output} is also an input; choose another name")


def one_query(values: list[float] | None, box: Box) -> Array:
    if len(values or ()) != len(box):
        wanted = f"a value for each of {', '.join(box.names)}" if len(box) else "no values here"
        raise InputError(f"--mu takes {wanted}, but got {len(values or ())}")
    return np.array(values or (), dtype=float)


class Request:
    """`mu` is one query from --mu or a batch from --params, whose errors name the rows."""

    def __init__(self, arguments: Namespace, problem: Problem) -> None:
        self._arguments, self._problem = arguments, problem
        self._output, self._kind = arguments.output, Path(arguments.output).suffix.lower()
        self.on_failure = "mark" if arguments.keep_going else "raise"
        self._check_flags()
        self.mu = self._parameters()
        self._rows = np.atleast_2d(self.mu)
        if self._kind == ".npz":
            nx, nt = arguments.grid
            self._check_size(nx, nt, len(problem.fields))
            self._x, self._t = (
                low + (np.arange(count) + 0.5) * (high - low) / count
                for (low, high), count in zip(problem.domain.bounds, arguments.grid)
            )
        elif self._kind == ".csv":
            times = arguments.times or _TIMES
            self._check_size(len(arguments.gauges), times, len(self._header()))
            first, last = problem.domain.bounds[1]
            self._x, self._t = np.array(arguments.gauges), np.linspace(first, last, times)
            problem.domain.to_unit(self._x, self._t[0])
        elif len(self._rows) > 1:
            raise InputError(f"a .vtu file holds one solution, not {len(self._rows)}; use --mu")

    def _check_flags(self) -> None:
        given = {name for name in ("grid", "gauges", "times") if getattr(self._arguments, name)}
        if (
            self._kind not in _FLAGS
            or given | (_FLAGS[self._kind] & {"times"}) != _FLAGS[self._kind]
        ):
            flags = " and ".join(f"--{name}" for name in sorted(given)) or "no other flag"
            raise InputError(
                f"cannot write {self._output} with {flags}: an .npz takes --grid NX NT, "
                "a .csv --gauges X... [--times N], and a .vtu neither"
            )

    def _parameters(self) -> Array:
        arguments, box = self._arguments, self._problem.box
        if arguments.params is None:
            if arguments.mu is None and len(box):
                raise InputError(f"give the parameters ({', '.join(box.names)}): --mu or --params")
            return one_query(arguments.mu, box)
        if not len(box):
            raise InputError("the law has no parameters, so leave out --params")
        from .tables import read_parameters

        return read_parameters(arguments.params, box.names)

    def _check_size(self, places: int, times: int, columns: int) -> None:
        if places * times > MAX_POINTS:
            raise InputError(f"{places} by {times} points is more than the limit of {MAX_POINTS:,}")
        numbers, most = len(self._rows) * places * times * columns, MAX_NUMBERS[self._kind]
        if numbers > most:
            raise InputError(
                f"{self._output} would hold {numbers:,} numbers, and the limit is {most:,}; "
                "ask for fewer points, or split the parameters"
            )

    def _header(self) -> list[str]:
        problem = self._problem
        return [*problem.box.names, *problem.domain.axes, *problem.fields, *problem.derived]

    def deliver(self, solution: Solution) -> int:
        """Write the file, tell the user, and return the exit status."""
        ok, estimates = np.atleast_1d(solution.ok), np.atleast_1d(solution.error_estimate)
        if self._kind == ".npz":
            self._write_grid(solution, ok, estimates)
        elif self._kind == ".csv":
            self._write_series(solution)
        elif ok.all():
            solution.write(self._output)
        else:
            raise NumericalError(f"there is no answer for {self._describe(0)}")
        report = f"wrote {self._output}: {ok.sum()} of {len(ok)} solved"
        if ok.any():
            mean, worst = estimates[ok].mean(), estimates[ok].max()
            report += f", estimated error {mean:.2e}" + f", worst {worst:.2e}" * (len(ok) > 1)
        print(report)
        failed = np.flatnonzero(~ok)
        for row in failed[:_LISTED_FAILURES]:
            say(f"row {row} (counting from 0) failed, and is NaN: {self._describe(row)}")
        if len(failed) > _LISTED_FAILURES:
            say(f"{len(failed) - _LISTED_FAILURES} more rows failed")
        return int(len(failed) > 0)

    def _describe(self, row: int) -> str:
        return self._problem.box.describe(self._rows[row])

    def _write_grid(self, solution: Solution, ok: Array, estimates: Array) -> None:
        x, t, count = self._x, self._t, len(self._x) * len(self._t)
        u = np.empty((len(ok), count, len(self._problem.fields)))
        # Locating a point takes far more memory than its values do.
        for start in range(0, count, _SLAB):
            i, j = np.divmod(np.arange(start, min(start + _SLAB, count)), len(t))
            u[:, start : start + _SLAB] = solution(x[i], t[j])
        arrays: dict = {"mu": self._rows, "x": x, self._problem.domain.axes[1]: t}
        arrays.update(u=u.reshape(len(ok), len(x), len(t), -1), error_estimate=estimates)
        if self._arguments.keep_going:
            arrays["ok"] = ok
        with atomic(self._output) as temporary, open(temporary, "wb") as stream:
            np.savez(stream, **arrays)

    def _write_series(self, solution: Solution) -> None:
        """A line for each query, gauge and time."""
        from .tables import write_csv

        x, t = self._x[:, None], self._t
        fields = np.moveaxis(solution(x, t), -1, 0)
        derived = [solution[name](x, t) for name in self._problem.derived]
        columns = np.broadcast_arrays(*self._rows.T[..., None, None], x, t, *fields, *derived)
        table = np.stack(columns, axis=-1).reshape(-1, len(columns))
        write_csv(self._output, self._header(), table)
