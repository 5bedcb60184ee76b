"""What `solve` and `query` are asked for, checked before the work and written after it."""

from __future__ import annotations

import itertools
import math
import os
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..domain.problem import Problem
from ..errors import InputError, NumericalError
from ..parameters.box import Box
from ..results.points import list_centres, span_axis
from ..results.solution import Solution
from ..storage.container import PathLike, atomic, check_writable
from ..types import Array
from .console import say

MAX_POINTS = 2**24
MAX_NUMBERS = {".npz": 2**29, ".csv": 2**24}
"""Limits on an output, which is built in memory: 4 GiB of doubles, and far fewer as text."""
_TIMES = 101
"""The default times of a series, which cut it into a hundred equal steps."""
_SLAB = 2**17
"""Grid points evaluated at once, which bounds the memory."""
_MOST_FRAMES = 10_000
"""Each is a file."""
_LISTED_FAILURES = 20
"""Failed rows that get a line each, so that a large batch does not flood the terminal."""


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
            self._check_size(arguments.grid, len(problem.fields))
            self._lines = list_centres(problem.domain, arguments.grid)
        elif self._kind == ".csv":
            self._lines = self._place_gauges()
        elif len(self._rows) > 1:
            raise InputError(
                f"a {self._kind} file holds one solution, not {len(self._rows)}; use --mu"
            )
        elif (arguments.times or 0) > _MOST_FRAMES:
            raise InputError(f"{arguments.times} frames is more than the limit of {_MOST_FRAMES:,}")

    def _check_flags(self) -> None:
        arguments, axes = self._arguments, self._problem.domain.axes
        asked = {name for name in ("grid", "gauges", "times") if getattr(arguments, name)}
        series = [{"gauges"}] + [{"gauges", "times"}] * (len(axes) > 1)
        allowed: dict[str, list[set[str]]] = {".npz": [{"grid"}], ".csv": series}
        gauges, paraview = "X..." + " [--times N]" * (len(axes) > 1), ".vtu neither"
        if self._problem.domain.has_frames:
            allowed[".pvd"] = [set(), {"times"}]
            gauges, paraview = "X Y... [--times N]", ".pvd [--times N]"
        else:
            allowed[".vtu"] = [set()]
        grid = "--grid " + " ".join(f"N{axis.upper()}" for axis in axes)
        if asked not in allowed.get(self._kind, []):
            flags = " and ".join(f"--{name}" for name in sorted(asked)) or "no other flag"
            raise InputError(
                f"cannot write {self._output} with {flags}: an .npz takes {grid}, "
                f"a .csv --gauges {gauges}, and a {paraview}"
            )
        if arguments.grid and len(arguments.grid) != len(axes):
            raise InputError(
                f"give a count for each axis, {grid}, not {len(arguments.grid)} counts"
            )

    def _place_gauges(self) -> list[Array]:
        """Coordinates that broadcast to (gauges, times), or for x alone to (gauges,)."""
        domain, gauges = self._problem.domain, np.array(self._arguments.gauges)
        width = max(len(domain.axes) - 1, 1)
        if len(gauges) % width:
            raise InputError(f"--gauges takes pairs X Y, but got {len(gauges)} numbers")
        times = 1 if domain.is_line else self._arguments.times or _TIMES
        self._check_size([len(gauges) // width, times], len(self._header()))
        series = [*gauges.reshape(-1, width).T[..., None], span_axis(domain, -1, times)]
        points = [gauges] if domain.is_line else series
        domain.to_unit(*points)
        return points

    def _parameters(self) -> Array:
        arguments, box = self._arguments, self._problem.box
        if arguments.params is None:
            if arguments.mu is None and len(box):
                raise InputError(f"give the parameters ({', '.join(box.names)}): --mu or --params")
            return one_query(arguments.mu, box)
        if not len(box):
            raise InputError("the law has no parameters, so leave out --params")
        from ..io.tables import read_parameters

        return read_parameters(arguments.params, box.names)

    def _check_size(self, counts: Sequence[int], columns: int) -> None:
        if math.prod(counts) > MAX_POINTS:
            shown = " by ".join(map(str, counts))
            raise InputError(f"{shown} points is more than the limit of {MAX_POINTS:,}")
        numbers, most = len(self._rows) * math.prod(counts) * columns, MAX_NUMBERS[self._kind]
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
            count, domain = self._arguments.times, self._problem.domain
            solution.write(self._output, t=span_axis(domain, -1, count) if count else None)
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
        lines, counts = self._lines, list(map(len, self._lines))
        u = np.empty((len(ok), *counts, len(self._problem.fields)))
        # Locating a point takes far more memory than its values do.
        steps = [max(1, _SLAB // math.prod(counts[:axis])) for axis in range(len(counts))]
        for corner in itertools.product(*(range(0, n, step) for n, step in zip(counts, steps))):
            slab = [slice(start, start + step) for start, step in zip(corner, steps)]
            grid = np.ix_(*(line[part] for line, part in zip(lines, slab)))
            u[(slice(None), *slab)] = solution(*grid, outside="nan")
        arrays: dict = {"mu": self._rows, **dict(zip(self._problem.domain.axes, lines))}
        arrays.update(u=u, error_estimate=estimates)
        if self._arguments.keep_going:
            arrays["ok"] = ok
        with atomic(self._output) as temporary, open(temporary, "wb") as stream:
            np.savez(stream, **arrays)

    def _write_series(self, solution: Solution) -> None:
        """A line for each query, gauge and time."""
        from ..io.tables import write_csv

        points = self._lines
        fields = np.moveaxis(solution(*points, outside="nan"), -1, 0)
        derived = [solution[name](*points, outside="nan") for name in self._problem.derived]
        mu = np.expand_dims(self._rows.T, tuple(range(2, 2 + points[0].ndim)))
        columns = np.broadcast_arrays(*mu, *points, *fields, *derived)
        table = np.stack(columns, axis=-1).reshape(-1, len(columns))
        write_csv(self._output, self._header(), table)
