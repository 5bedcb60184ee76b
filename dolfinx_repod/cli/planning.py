"""The commands design and suggest, which write a table of the runs to make."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..io.tables import write_csv
from ..online.model import load
from ..parameters import planning
from ..parameters.box import Log
from ..types import Array
from .results import check_output


def check_logarithms(chosen: Sequence[str], names: Sequence[str]) -> None:
    for name in chosen:
        if name not in names:
            raise InputError(f"--log names {name!r}, which is none of {', '.join(names)}")


def _write(output: str, names: Sequence[str], mu: Array, first: int) -> int:
    """The column of numbers lets `fit` pair the rows with files or folders such as run_07."""
    if "run" in names:
        raise InputError("the table needs the name run for itself; rename that parameter")
    numbers = np.arange(first, first + len(mu)).astype(object)
    write_csv(output, ["run", *names], np.column_stack([numbers, mu]))
    print(f"wrote {output}: the runs {numbers[0]} to {numbers[-1]}")
    return 0


def _check_table(output: str, *inputs: str) -> None:
    check_output(output, *inputs)
    if not output.lower().endswith(".csv"):
        raise InputError(f"cannot write {output}: the name must end in .csv")


def design(arguments: Namespace) -> int:
    _check_table(arguments.output)
    ranges = dict(arguments.ranges)
    if len(ranges) < len(arguments.ranges):
        raise InputError("a parameter is given twice")
    check_logarithms(arguments.log, list(ranges))
    ranges |= {name: Log(*ends) for name, ends in ranges.items() if name in arguments.log}
    return _write(arguments.output, list(ranges), planning.design(ranges, arguments.count), 0)


def suggest(arguments: Namespace) -> int:
    _check_table(arguments.output, arguments.model)
    model = load(arguments.model)
    mu, first = model.suggest(arguments.count), len(model.training["samples"])
    return _write(arguments.output, model.parameters, mu, first)
