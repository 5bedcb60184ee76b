"""The command fit, and the files of another solver that it and train read."""

from __future__ import annotations

import os
import re
from argparse import Namespace
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import dolfinx_repod as repod

from ..domain.problem import Problem
from ..errors import InputError, blame
from ..io.contents import Contents, reading, split_numbers
from ..io.formats import SUFFIXES, open_file
from ..io.meshes.opening import is_on_mesh, list_runs
from ..io.meshes.runs import read_runs
from ..io.roles import Choices
from ..io.tables.reading import read_table
from ..parameters.box import Log
from ..sources.data.arrange import Arrays, arrange
from ..sources.data.dataset import check_order, check_takes_snapshots
from ..storage.container import MAGIC
from ..types import Array
from .console import open_team
from .pairing import pair_rows
from .planning import check_logarithms
from .results import check_output


def fit(arguments: Namespace) -> int:
    on_mesh = any(map(is_on_mesh, arguments.snapshots))
    others = "x y t mu axes periodic domain" if on_mesh else "mesh steady mpi"
    for flag in others.split():
        if getattr(arguments, flag) not in (None, False):
            raise InputError(f"--{flag} is not for runs on a {'mesh' if on_mesh else 'grid'}")
    if not arguments.mpi:
        model = _fit(arguments, *(_read_meshes if on_mesh else _read_grids)(arguments))
        model.save(arguments.output)
    else:
        with open_team(arguments) as team:
            mu, options = _read_meshes(arguments)
            model = _fit(arguments, mu, {**options, "comm": team.comm})
            team.once(lambda: model.save(arguments.output))
    print(model)
    return int(bool(model.info["validation"].get("limit")))


def _fit(arguments: Namespace, mu: Array, options: dict[str, Any]) -> repod.Model:
    for name in ("tolerance", "positive"):
        if getattr(arguments, name) is not None:
            options[name] = getattr(arguments, name)
    if arguments.log:
        check_logarithms(arguments.log, names := options["parameters"] or ())
        options["parameters"] = {name: Log if name in arguments.log else None for name in names}
    return repod.fit(mu, **options)


def _check_distinct(paths: Sequence[str]) -> None:
    if len(set(paths)) < len(paths):
        raise InputError("a file is given twice; each run has one")


def _join_series(paths: Sequence[str], count: int) -> Mapping[str, str | list[str]]:
    """The runs by their labels. Files are series if, but for their last numbers, `count` differ."""
    series: dict[str, list[str]] = {}
    for path in sorted(paths, key=split_numbers):
        series.setdefault(re.sub(r"[-_.]?\d+(?=\.\w+$)", "", path), []).append(path)
    return series if len(series) == count < len(paths) else {path: path for path in paths}


def _read_meshes(arguments: Namespace) -> tuple[Array, dict[str, Any]]:
    paths, table = arguments.snapshots, arguments.params
    if len(paths) == 1 and os.path.isdir(paths[0]):
        paths = list_runs(paths[0])
    check_output(arguments.output, *paths, table, arguments.mesh)
    if table is None:
        raise InputError("runs on a mesh need a table of their parameters; give it with --params")
    _check_distinct(paths)
    parameters = read_table(table, arguments.parameters)
    sources = _join_series(paths, len(parameters.values))
    with blame(table):
        paired, rows = pair_rows(Contents({}, {label: {} for label in sources}), parameters)
    if len(rows) != len(sources):
        raise InputError(f"{table} has {len(rows)} rows, for {len(sources)} runs")
    arrays = arguments.u or arguments.fields
    runs = read_runs(
        [sources[label] for label in paired.members], arrays, arguments.mesh, arguments.steady
    )
    fields = (arguments.u and arguments.fields) or runs.fields
    options = dict(u=runs.u, mesh=runs.mesh, t=runs.t, fields=fields, parameters=parameters.names)
    return parameters.values[rows], {**options, "in_cells": runs.in_cells}


def _read_grids(arguments: Namespace) -> tuple[Array, dict[str, Any]]:
    paths = _list_files(arguments.snapshots, arguments.output, arguments.params)
    check_output(arguments.output, *paths, arguments.params)
    axes = {axis: getattr(arguments, axis) for axis in "xyt" if getattr(arguments, axis)}
    names = (arguments.parameters, arguments.fields)
    choices = Choices(axes, arguments.mu, arguments.u, *names, arguments.axes)
    data = read_snapshots(paths, choices, arguments.params)
    options: dict[str, Any] = {"parameters": data.parameters, "fields": data.fields}
    options.update(data.coordinates)
    if arguments.periodic is not None:
        options["periodic"] = arguments.periodic or True
    if arguments.domain is not None:
        if len(arguments.domain) != 2 * len(data.coordinates):
            raise InputError(f"--domain needs both ends of {', '.join(data.coordinates)}")
        options["domain"] = np.reshape(arguments.domain, (-1, 2))
    return data.mu, {**options, "u": data.u}


def read_for_law(path: str, problem: Problem) -> tuple[object, ...]:
    """The `snapshots` of `train`. Arrays that have the law's own names are taken in its order."""
    check_takes_snapshots(problem.domain)
    contents = _open(_list_files([path]))
    known = {**contents.variables, **next(iter(contents.members.values()), {})}
    mu, u = (
        names if {*names} <= {*known} else None for names in (problem.box.names, problem.fields)
    )
    if u is None and "u" in known and not known["u"].dims:
        u = ("u",)  # it holds all of the law's fields
    with blame(path):
        data = arrange(contents, Choices(mu=None if "mu" in known else mu, u=u))
    check_order(path, data.parameters, data.fields, problem)
    if len(data.coordinates) != len(problem.domain.axes):
        raise InputError(
            f"{path} has the axes {', '.join(data.coordinates)}, "
            f"and the law has {', '.join(problem.domain.axes)}"
        )
    return data.mu, *data.coordinates.values(), data.u


def read_snapshots(paths: Sequence[str], choices: Choices, table: str | None = None) -> Arrays:
    """The runs in one file, or in one file each. Their parameters may come from a `table`."""
    if table is not None and choices.mu:
        raise InputError("give the parameters by --mu or by --params, not both")
    contents, mu, names = _open(paths), None, None
    if table is not None:
        parameters = read_table(table, choices.parameters)
        with blame(table):
            contents, rows = pair_rows(contents, parameters)
        mu, names = parameters.values[rows], parameters.names
    with blame(paths[0] if len(paths) == 1 else f"{paths[0]} to {paths[-1]}"):
        return arrange(contents, choices, mu, names)


def _list_files(sources: Sequence[str], *others: str | None) -> list[str]:
    """A folder stands for the data files in it, without the `others`."""
    skipped, paths = {os.path.realpath(path) for path in others if path}, []
    for path in sources:
        if not os.path.isdir(path):
            paths.append(path)
            continue
        names = [n for n in os.listdir(path) if n.lower().endswith(SUFFIXES) and n[0] != "."]
        inside = [os.path.join(path, name) for name in sorted(names, key=split_numbers)]
        inside = [file for file in inside if not _is_other(file, skipped)]
        if not inside:
            raise InputError(
                f"the folder {path} has no file of runs that ends in {', '.join(SUFFIXES)}; "
                "if they are in subfolders, list the files themselves"
            )
        paths += inside
    return paths


def _is_other(path: str, skipped: set[str]) -> bool:
    """Whether a file in the runs' folder is a model, or the table. A run is never skipped."""
    if os.path.realpath(path) in skipped and path.endswith(".npz"):
        return True
    with reading(path), open(path, "rb") as stream:
        return stream.read(len(MAGIC)) == MAGIC


def _open(paths: Sequence[str]) -> Contents:
    for path in paths:
        if os.path.isfile(path) and _is_other(path, set()):
            raise InputError(f"{path} is a model, and holds no runs")
    if len(paths) == 1:
        return open_file(paths[0])
    _check_distinct(paths)
    files = {path: open_file(path) for path in paths}
    for path, contents in files.items():
        if contents.members:
            raise InputError(f"{path} holds several runs; give it alone, or one file for each run")
    members = {path: contents.variables for path, contents in files.items()}
    return Contents({}, members, all(contents.is_native for contents in files.values()))
