"""Which of a file's arrays are the coordinates, the fields and the parameters."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...errors import InputError, spell
from ...types import Array
from .contents import Variable, Variables, base_name

_ENDING = r"([-_ ]?(s|c|grid|vec|vals|values|coords?|coordinates?|cent(re|er)s?))?"
AXIS_NAMES = {
    "x": re.compile(rf"(xx?|lon|longitude|easting){_ENDING}", re.IGNORECASE),
    "y": re.compile(rf"(yy?|lat|latitude|northing){_ENDING}", re.IGNORECASE),
    "t": re.compile(rf"(tt?|time){_ENDING}", re.IGNORECASE),
}
COUNTER = re.compile(
    r"((run|sample|snapshot|member|case|sim|simulation|reali[sz]ation|seed|row|file|batch)s?"
    r"[-_ ]?)?(id|index|no|number)?|unnamed: 0",
    re.IGNORECASE,
)
"""Names of what only numbers the runs."""
COMPONENT = re.compile(r"(field|component|channel|variable|var)s?", re.IGNORECASE)
"""Names of an axis that lists the fields."""


class UnclearError(InputError):
    """A choice that the user must make. The caller adds what there is to choose from."""


@dataclass(frozen=True)
class Choices:
    """What the user says: the arrays of each axis, of `mu` and of `u`, and the `order` of u's axes.

    `parameters` and `fields` choose arrays if the file has such, and otherwise only give names.
    """

    axes: Mapping[str, str] = field(default_factory=dict)
    mu: Sequence[str] | None = None
    u: Sequence[str] | None = None
    parameters: Sequence[str] | None = None
    fields: Sequence[str] | None = None
    order: Sequence[str] | None = None


class Line(NamedTuple):
    """The array `name`: `values` (k,) along the dimension `dim`, or (n, k) if the runs differ.

    If the array was spread out as by `meshgrid`, `along` is the axis along which it varies.
    """

    name: str
    values: Array
    dim: str | None
    along: int | None = None


def ask(keyword: str) -> str:
    """The flag or keyword that names an array."""
    return spell(keyword, f"{keyword}=")


def look_up(variables: Variables, name: str) -> str | None:
    """The path that is `name`, or the only one that ends in it."""
    if name in variables:
        return name
    paths = [path for path in variables if path.endswith(f"/{name}")]
    if len(paths) > 1:
        raise UnclearError(f"{name!r} may be {' or '.join(paths[:4])}; give the whole path")
    return paths[0] if paths else None


def require(variables: Variables, name: str, keyword: str) -> str:
    path = look_up(variables, name)
    if path is None:
        raise UnclearError(f"it has no array {name!r}; name another with {ask(keyword)}")
    check_numeric(path, variables[path])
    return path


def check_numeric(name: str, variable: Variable) -> None:
    if variable.dtype.hasobject:
        raise InputError(f"{name!r} holds Python objects or text; save plain numbers")
    if not variable.is_numeric:
        raise InputError(f"{name!r} holds {variable.dtype} {variable.shape}, not real numbers")


def choose(
    variables: Variables, keyword: str, arrays: Sequence[str] | None, names: Sequence[str] | None
) -> list[str]:
    """The paths of the `arrays`; or of the `names`, if they all are arrays; or none."""
    if not arrays and not (names and all(look_up(variables, name) for name in names)):
        return []
    return [require(variables, name, keyword) for name in arrays or names or ()]


def find_axes(variables: Variables, choices: Choices) -> dict[str, str]:
    """The array of x, y and t, for those that the data have."""
    found = {}
    taken = {*choices.axes.values(), *(choices.mu or ()), *(choices.u or ())}
    taken |= {*(choices.parameters or ()), *(choices.fields or ())}
    # Beside the names that `repod query` writes, a `time` may be what each run took.
    is_native = {"mu", "x", "u"} <= variables.keys() and not {"t", "y"}.isdisjoint(variables)
    for axis, pattern in AXIS_NAMES.items():
        if axis in choices.axes:
            found[axis] = require(variables, choices.axes[axis], axis)
        elif choices.order is None or axis in choices.order:
            free = [p for p, v in variables.items() if 0 < len(v.shape) < 3 and p not in taken]
            if is_native and axis not in variables:
                free = [path for path in free if variables[path].shape != variables["mu"].shape[:1]]
            paths = (
                [path for path in free if base_name(path) == axis]
                or [path for path in free if variables[path].axis == axis]
                or [path for path in free if pattern.fullmatch(base_name(path))]
            )
            if len(paths) > 1:
                raise UnclearError(f"{axis} may be {' or '.join(paths)}; choose with {ask(axis)}")
            if paths:
                found[axis] = require(variables, paths[0], axis)
    return found


def read_line(name: str, variables: Variables, count: int) -> Line:
    """A coordinate, which may be spread out as by `meshgrid`. There are `count` runs, if known."""
    variable = variables[name]
    if len(variable.shape) not in (1, 2, 3):
        raise InputError(
            f"{name} must list two or more coordinates, not have shape {variable.shape}"
        )
    values, dims = variable.read_floats(), variable.dims or (None,) * 3
    if values.ndim == 1:
        return Line(name, values, dims[0])
    for along in reversed(range(values.ndim)):
        rows = values.swapaxes(along, -1).reshape(-1, values.shape[along])
        if (rows == rows[0]).all():
            return Line(name, rows[0], dims[along], along)
    if values.ndim == 3:
        raise InputError(f"{name} varies along several axes; fit needs a grid of straight lines")
    if variable.dims:
        listed = {one.dims for path, one in variables.items() if one.dims != (base_name(path),)}
        is_run = [bool(COUNTER.fullmatch(dim)) or (dim,) in listed for dim in variable.dims]
    else:
        is_run = [length == count for length in values.shape]
    return Line(name, values.T, dims[0]) if is_run == [False, True] else Line(name, values, dims[1])


def is_counter(name: str) -> bool:
    return bool(COUNTER.fullmatch(base_name(name)))


def read_labels(variables: Variables, key: str, dim: str | None = None) -> list[str] | None:
    """The names in the array `key`, or in the coordinate of the dimension `dim`."""
    if dim in variables and not variables[dim].is_numeric:
        return variables[dim].read_labels()
    path = look_up(variables, key)
    if path is None:
        return None
    if variables[path].is_numeric:
        if key == "parameters" and look_up(variables, "mu") is None:
            return None  # it is mu itself
        raise InputError(f"{key!r} must hold names, not {variables[path].dtype}")
    return variables[path].read_labels()
