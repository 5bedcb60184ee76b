"""What `solve` and `query` are asked for, checked before the work and written after it."""

from __future__ import annotations

import itertools
import math
import os
import re
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..domain.problem import Problem
from ..errors import InputError, NumericalError
from ..parameters.box import Box
from ..results import gis
from ..results.points import MOST_NUMBERS, list_centres, span_axis
from ..results.solution import Solution
from ..storage.container import PathLike, atomic, check_writable
from ..types import Array
from .console import say
from .series import choose_field, count_times, has_point_gauges, list_times, plan_series

MAX_POINTS = 2**24
MAX_NUMBERS = {".npz": MOST_NUMBERS, ".csv": 2**24}
"""Limits on an output, which is built in memory: text takes far more than an array."""
_SLAB = 2**17
"""Grid points evaluated at once, which bounds the memory."""
_MOST_FRAMES = 10_000
"""Each is a file."""
_FLAGS = "grid gauges side forces about line times field of level cell crs".split()
"""Those that say what to write."""
_LISTED_FAILURES = 20
"""Failed rows that get a line each, so that a large batch does not flood the terminal."""


def check_output(output: str, *inputs: PathLike | None) -> None:
    check_writable(output)
    for path in filter(None, inputs):
        if os.path.exists(output) and os.path.exists(path) and os.path.samefile(output, path):
            raise InputError(f"the output {output} is also an input; choose another name")


def read_query(values: list[float] | None, box: Box) -> Array:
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
        self.mu = self._read_parameters()
        self._rows = np.atleast_2d(self.mu)
        self._is_map = self._kind in gis.RASTERS or self._asks("field of")
        if (arguments.times or 0) > MAX_POINTS:
            raise InputError(f"{arguments.times} times is more than the limit of {MAX_POINTS:,}")
        if self._kind == ".npz":
            self._plan_arrays()
        elif self._kind == ".csv":
            self._series = plan_series(arguments, problem)
            self._check_size(self._series.counts, len(problem.box) + len(self._series.header))
        elif len(self._rows) > 1 and arguments.of != "exceedance":
            raise InputError(
                f"a {self._kind} file holds one solution, not {len(self._rows)}; use --mu"
                + ", or --of exceedance" * self._is_map
            )
        elif self._is_map:
            self._field = choose_field(arguments, problem)
            request = arguments.of, arguments.level, arguments.cell
            gis.check_request(problem.domain, self._output, *request)
        elif (arguments.times or 0) > _MOST_FRAMES:
            raise InputError(f"{arguments.times} frames is more than the limit of {_MOST_FRAMES:,}")

    def _asks(self, flags: str) -> bool:
        return any(getattr(self._arguments, name) is not None for name in flags.split())

    def _list_forms(self) -> list[tuple[str, str]]:
        """Each kind of file that suits the domain, with its flags as a usage line has them."""
        domain, times = self._problem.domain, " [--times N]" * (not self._problem.domain.steady)
        is_point = has_point_gauges(domain)
        gauge = " ".join(domain.axes[: None if is_point else -1]).upper()
        forms = [
            (".npz", "--grid " + " ".join(f"N{axis.upper()}" for axis in domain.axes)),
            (".csv", f"--gauges {gauge}..." + " [--times N]" * (not is_point)),
            (".pvd", times) if domain.has_frames else (".vtu", ""),
        ]
        if domain.mesh_files:
            forms += [(".npz", times), (".nc", times)]
        if domain.traced_sides:
            forms += [(".csv", f"--side NAME{times}")]
            forms += [(".csv", f"--forces NAME [--field Q] [--about X Y]{times}")]
        if domain.dimension == 2:
            forms += [(".csv", f"--line X Y X Y... [--field Q]{times}")]
            flags = "[--field Q] [--of WHAT] [--level V] [--crs CRS]"
            for kind in gis.list_suffixes(domain):
                if kind in gis.RASTERS:
                    forms += [(kind, f"{flags} [--cell SIZE]")]
                else:  # with neither of these, the file holds the whole solution
                    forms += [(kind, flags.replace("[--field Q]", "--field Q"))]
                    forms += [(kind, flags.replace("[--of WHAT]", "--of WHAT"))]
        return forms

    def _check_flags(self) -> None:
        arguments, forms = self._arguments, self._list_forms()
        asked = {name for name in _FLAGS if self._asks(name)}
        usages = [usage.strip() for kind, usage in forms if kind == self._kind]
        for usage in usages:
            if {*re.findall(r"(?<!\[)--(\w+)", usage)} <= asked <= {*re.findall(r"--(\w+)", usage)}:
                break
        else:
            flags = " and ".join(f"--{name}" for name in sorted(asked)) or "no other flag"
            listed = "; or ".join(usage or "no other flag" for usage in usages)
            first = "; ".join(
                f"{k} {usage}".strip() for k, usage in reversed(dict(forms[::-1]).items())
            )
            remedy = f"it takes {listed}" if usages else f"this model writes {first}"
            raise InputError(f"cannot write {self._output} with {flags}: {remedy}")
        if arguments.grid and len(arguments.grid) != len(self._problem.domain.axes):
            raise InputError(
                f"give a count for each axis, {forms[0][1]}, not {len(arguments.grid)} counts"
            )

    def _plan_arrays(self) -> None:
        arguments, problem = self._arguments, self._problem
        if arguments.grid:
            self._check_size(arguments.grid, len(problem.fields))
            self._lines = list_centres(problem.domain, arguments.grid)
            return
        self._times = list_times(arguments, problem)
        sites, frames = problem.domain.deform(problem.box.centre), count_times(self._times)
        self._check_size([len(sites)], len(problem.fields) * math.prod(frames))

    def _read_parameters(self) -> Array:
        arguments, box = self._arguments, self._problem.box
        if arguments.params is None:
            if arguments.mu is None and len(box):
                raise InputError(f"give the parameters ({', '.join(box.names)}): --mu or --params")
            return read_query(arguments.mu, box)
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

    def deliver(self, solution: Solution) -> int:
        """Write the file, tell the user, and return the exit status."""
        ok, estimates = np.atleast_1d(solution.ok), np.atleast_1d(solution.error_estimate)
        if self._kind == ".npz":
            self._write_arrays(solution, ok, estimates)
        elif self._kind == ".csv":
            self._write_series(solution)
        elif self._is_map and ok.any():
            options = {name: vars(self._arguments)[name] for name in ("of", "level", "cell", "crs")}
            solution[self._field].write(self._output, **options)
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

    def _read_grid(self, solution: Solution) -> dict[str, Array]:
        lines, counts = self._lines, list(map(len, self._lines))
        u = np.empty((len(self._rows), *counts, len(self._problem.fields)))
        # Locating a point takes far more memory than its values do.
        steps = [max(1, _SLAB // math.prod(counts[:axis])) for axis in range(len(counts))]
        for corner in itertools.product(*(range(0, n, step) for n, step in zip(counts, steps))):
            slab = [slice(start, start + step) for start, step in zip(corner, steps)]
            grid = np.ix_(*(line[part] for line, part in zip(lines, slab)))
            u[(slice(None), *slab)] = solution(*grid, outside="nan")
        return {**dict(zip(self._problem.domain.axes, lines)), "u": u}

    def _read_mesh(self, solution: Solution) -> dict[str, Array]:
        """`points` are where the values lie, for each row if the mesh moves."""
        domain, u = self._problem.domain, solution.on_mesh(self._times)
        rows = np.where(np.reshape(solution.ok, (-1, 1)), self._rows, self._problem.box.centre)
        points = np.array([domain.deform(mu).points for mu in rows[: None if domain.moves else 1]])
        arrays = {"points": points if domain.moves else points[0]}
        arrays["u"] = u if self.mu.ndim > 1 else u[None]
        return arrays if self._times is None else {**arrays, "t": self._times}

    def _write_arrays(self, solution: Solution, ok: Array, estimates: Array) -> None:
        values = (self._read_grid if self._arguments.grid else self._read_mesh)(solution)
        arrays: dict = {"mu": self._rows, **values, "error_estimate": estimates}
        if self._arguments.keep_going:
            arrays["ok"] = ok
        with atomic(self._output) as temporary, open(temporary, "wb") as stream:
            np.savez(stream, **arrays)

    def _write_series(self, solution: Solution) -> None:
        """A line for each query, place and time."""
        from ..io.tables import write_csv

        header, counts, read = self._series
        mu = np.expand_dims(self._rows.T, tuple(range(2, 2 + len(counts))))
        columns = np.broadcast_arrays(*mu, *read(solution))
        table = np.stack(columns, axis=-1).reshape(-1, len(columns))
        write_csv(self._output, [*self._problem.box.names, *header], table)
