"""The commands and their flags."""

from __future__ import annotations

import argparse
import re
from typing import Any, NoReturn

from ..cases import NAMES
from ..errors import InputError
from ..results.norms import Absolute
from ..version import __version__

FLAGS = {
    "extrapolate": "--extrapolate",
    "cells": "--cells",
    "full_model": "--full-model",
    "joint": "--joint",
    "modes": "--modes",
    "samples": "--samples",
    "max_cells": "--max-cells",
    "max_minutes": "--max-minutes",
    "max_samples": "--max-samples",
    "on_failure": "--keep-going",
    "petsc_options": "--petsc",
    "ranks_per_solve": "--ranks-per-solve",
    "order": "--axes",
    "table": "--params",
    **{name: f"--{name}" for name in "x y t u mu parameters fields periodic snapshots".split()},
    **{name: f"--{name}" for name in "domain mesh positive steady field of level cell".split()},
}
"""The flag for each of the library's keywords that its messages name."""


class _Formatter(argparse.HelpFormatter):
    def _format_args(self, action: argparse.Action, default_metavar: str) -> str:
        """A metavar with brackets spells out the values itself."""
        if isinstance(action.metavar, str) and action.metavar.endswith("]"):
            return action.metavar
        return super()._format_args(action, default_metavar)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=_Formatter, **options)
        # argparse would take -1e-3 for a flag.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf$|nan$)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def _count(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,100}", text) or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def _tolerance(text: str) -> float | dict[str, float | Absolute]:
    name, equals, value = (part.strip() for part in text.rpartition("="))
    try:
        if not equals:
            return float(value)
        return {name: Absolute(float(value[4:])) if value.startswith("abs:") else float(value)}
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not E, NAME=E or NAME=abs:E") from None


class _Tolerances(argparse.Action):
    """Named tolerances add up. Of plain numbers the last counts, as for any flag."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        value: Any,
        flag: str | None = None,
    ) -> None:
        known = getattr(namespace, self.dest)
        if known is not None and isinstance(known, dict) != isinstance(value, dict):
            parser.error(f"{flag} takes one number for all the fields, or names, but not both")
        setattr(namespace, self.dest, {**known, **value} if isinstance(known, dict) else value)


def _samples(text: str) -> int | str:
    return _count(text) if re.fullmatch(r"[-+]?[0-9.]+", text) else text


def _setting(text: str) -> tuple[str, str]:
    key, equals, value = text.lstrip("-").partition("=")
    if not equals or not re.fullmatch(r"[A-Za-z]\w*", key):
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE, such as pc_type=lu")
    return key, value


def _range(text: str) -> tuple[str, tuple[float, float]]:
    name, _, ends = text.rpartition("=")
    try:
        low, high = map(float, ends.split(":") if name.strip() else [])
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=LOW:HIGH") from None
    return name.strip(), (low, high)


def _kind_or_time(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="repod", description="Fast models of conservation laws with moving shocks.")
    top.add_argument("--version", action="version", version=f"repod {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose, parts in (
        ("train", "train a model of a law", (_case, _model_output, _full_model, _training)),
        ("solve", "run the full model of a law", (_case, _queries, _full_model)),
        ("query", "run a trained model", (_model, _queries, _reduced_model)),
        ("fit", "make a model from another solver's snapshots", (_model_output, _fitting)),
        ("design", "choose the first runs to make with another solver", (_ranges, _runs)),
        ("suggest", "choose the runs that would help a model most", (_model, _runs)),
        ("info", "describe a model", (_model, _describing)),
        ("plot", "draw or animate a model's solution", (_model, _drawing, _reduced_model)),
    ):
        command = commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
        for add in parts:
            add(command)
    return top


def _case(command: argparse.ArgumentParser) -> None:
    text = f"my_law.py[:name], where the name is 'law' by default, or one of {', '.join(NAMES)}"
    command.add_argument("case", metavar="CASE", help=text)


def _model(command: argparse.ArgumentParser) -> None:
    command.add_argument("model", metavar="MODEL", help="a file from train or fit")


def _output(command: argparse.ArgumentParser, text: str) -> None:
    command.add_argument("-o", "--output", required=True, metavar="FILE", help=text)


def _model_output(command: argparse.ArgumentParser) -> None:
    _output(command, "the model to write, such as model.h5")


def _full_model(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    text = "the relative L1 error to reach, by default 1e-2 or less; or, repeated, NAME=E for a "
    text += "field or derived quantity, and NAME=abs:E for a mean absolute error"
    add("--tolerance", type=_tolerance, action=_Tolerances, metavar="[NAME=]E", help=text)
    text = "by default DG where it converges on a mesh of moderate size"
    add("--full-model", choices=["auto", "dg", "finite_volume"], help=text)
    add("--preset", choices=["paper"], help="the choices of Taddei and Zhang")
    add("--degree", type=int, choices=[1, 2, 3], help="of the polynomials in each cell (2)")
    add("--cells", type=_count, metavar="N", help="keep to a uniform mesh of about N triangles")
    add("--max-cells", type=_count, metavar="N", help="the largest mesh to adapt to")
    add("--max-minutes", type=float, metavar="M", help="the time allowed for adapting")
    add("--ranks-per-solve", type=_count, metavar="N", help="MPI ranks that share one solve (1)")
    text = "a PETSc option; may be repeated"
    add("--petsc", type=_setting, action="append", default=[], metavar="KEY=VALUE", help=text)
    add("--quiet", action="store_true", help="show no progress")


def _training(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--samples", type=_samples, metavar="FILE|N", help="your parameters, or N random ones")
    add("--ensemble", metavar="FILE", help="train for the parameter sets in this table alone")
    add("--max-samples", type=_count, metavar="N", help="the most parameters to solve")
    add("--modes", type=_count, metavar="N", help="keep N modes of the solution")
    add("--joint", action="store_true", help="prepare for queries that solve for the map too")
    add("--snapshots", metavar="FILE", help="project on another solver's snapshots, as for fit")
    text = "keep solved snapshots here; by default in OUTPUT.snapshots, until the model is saved"
    add("--store", metavar="DIR", help=text)


def _queries(command: argparse.ArgumentParser) -> None:
    add, either = command.add_argument, command.add_mutually_exclusive_group().add_argument
    either("--mu", type=float, nargs="+", metavar="V", help="one value for each parameter")
    either("--params", metavar="FILE", help="a table with a row per query, or an .npz with mu")
    text = ".npz, .csv, for ParaView .vtu or in (x, y, t) .pvd, or for a GIS .tif or on a mesh .nc"
    _output(command, text)
    text = "for an .npz, cell centres along each axis; on a mesh, by default its own places"
    add("--grid", type=_count, nargs="+", metavar="NX [NY] [NT]", help=text)
    text = "for a .csv, places at which to write series; in (x, y, t) or on a mesh, pairs X Y"
    add("--gauges", type=float, nargs="+", metavar="X", help=text)
    text = "times in a series, first to last (101 at gauges; else the model's frames)"
    add("--times", type=_count, metavar="N", help=text)
    add("--keep-going", action="store_true", help="write NaN for the rows that fail")
    add("--side", metavar="NAME", help="for a .csv, the values along this side")
    add("--forces", metavar="NAME", help="for a .csv, the force and moment of --field on this side")
    add("--about", type=float, nargs="+", metavar="X", help="the moment's point; the origin")
    text = "for a .csv, the discharge through these pairs X Y, from the left bank to the right"
    add("--line", type=float, nargs="+", metavar="X", help=text)
    add("--field", metavar="NAME", help="the quantity of a force or a map, or a line's vector")
    add = command.add_argument_group("for a map").add_argument
    text = "a time, max, min, arrival, duration, or over the rows of --params, exceedance"
    add("--of", type=_kind_or_time, metavar="WHAT", help=text)
    text = "that arrives, lasts or is exceeded; or under which a value is left blank"
    add("--level", type=float, metavar="V", help=text)
    add("--cell", type=float, metavar="SIZE", help="the side of a raster's cells")
    add("--crs", help="the reference system, such as EPSG:32632; by default the mesh's")


def _logarithms(command: argparse.ArgumentParser) -> None:
    text = "the parameters that are taken in the logarithm"
    command.add_argument("--log", nargs="+", default=[], metavar="NAME", help=text)


def _ranges(command: argparse.ArgumentParser) -> None:
    text = "each parameter and its range, such as mach=0.7:0.85"
    command.add_argument("ranges", type=_range, nargs="+", metavar="NAME=LOW:HIGH", help=text)
    _logarithms(command)


def _runs(command: argparse.ArgumentParser) -> None:
    command.add_argument("--count", type=_count, required=True, metavar="N", help="how many runs")
    _output(command, "a .csv with a numbered row for each run")


def _reduced_model(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    text = "projection by default, if the model has a law"
    add("--method", choices=["projection", "regression", "joint"], help=text)
    add("--modes", type=_count, metavar="N", help="use only the first N modes")
    add("--extrapolate", action="store_true", help="allow parameters outside their ranges")


def _fitting(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    text = "a file with all the runs, one for each, or their folder: .npz, HDF5, netCDF, MATLAB, "
    text += "or a solver's results on a mesh"
    add("snapshots", nargs="+", metavar="SNAPSHOTS", help=text)
    text = "the arrays or the table's columns that are parameters, or names for the columns of mu"
    add("--parameters", nargs="+", metavar="NAME", help=text)
    text = "the arrays that are fields, or names for the last axis of u"
    add("--fields", nargs="+", metavar="NAME", help=text)
    text = "a table of parameters, with a row for each run; a column may name the runs' files"
    add("--params", metavar="FILE", help=text)
    text = "the axes whose ends are joined; by default all in space"
    add("--periodic", nargs="*", choices=["x", "y"], metavar="AXIS", help=text)
    text = "the low and high end of x, y and t; by default as the points suggest"
    add("--domain", type=float, nargs="+", metavar="END", help=text)
    text = "the error to aim for, as for train; by default about what the data's grid loses"
    add("--tolerance", type=_tolerance, action=_Tolerances, metavar="[NAME=]E", help=text)
    add("--positive", nargs="+", metavar="NAME", help="the fields that are never negative")
    _logarithms(command)
    add = command.add_argument_group("for runs on a mesh").add_argument
    add("--mesh", metavar="FILE", help="a .msh or .su2 with the named sides")
    add("--steady", action="store_true", help="take the last frame of each run")
    add("--mpi", action="store_true", help="share the runs among the ranks of mpirun")
    add = command.add_argument_group("which array is which, where names do not tell").add_argument
    for axis in "xyt":
        add(f"--{axis}", metavar="ARRAY", help=f"the coordinates along {axis}")
    add("--mu", nargs="+", metavar="ARRAY", help="the parameters")
    add("--u", nargs="+", metavar="ARRAY", help="the fields")
    text = "the order of the axes of u, such as: run t y x field"
    add("--axes", nargs="+", choices=["run", "x", "y", "t", "field"], metavar="AXIS", help=text)


def _describing(command: argparse.ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="the whole record, for a program")


def _drawing(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--mu", type=float, nargs="+", metavar="V", help="by default the middle of each range")
    _output(command, "a picture (.png, .pdf, .svg, ...) or an animation (.gif)")
    add("--field", metavar="NAME", help="one field or derived quantity; by default every field")
    add("--time", type=float, metavar="T", help="draw the profile or frame at one time")
    add("--side", metavar="NAME", help="draw --field along this side")
    text = "show only this part: the low and high end of x, and then of y"
    add("--window", type=float, nargs=4, metavar="END", help=text)
    add("--mesh", action="store_true", help="show the cells")
    add("--reference", action="store_true", help="in coordinates where the shocks stand still")
