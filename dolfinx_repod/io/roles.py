"""Which of a data set's arrays are the coordinates, the fields and the parameters."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError, spell
from .contents import Contents, Variable, Variables, base_name

_STEMS = {"x": "xx?|lon|longitude|easting", "y": "yy?|lat|latitude|northing", "t": "tt?|time"}
_ENDING = r"([-_ ]?(s|c|grid|vec|vals|values|coords?|coordinates?|cent(re|er)s?))?"
AXIS_NAMES = {axis: re.compile(rf"({stem}){_ENDING}", re.I) for axis, stem in _STEMS.items()}
COUNTER = re.compile(
    r"((run|sample|snapshot|member|case|sim|simulation|reali[sz]ation|seed|row|file|batch|trial"
    r"|job|experiment|scenario)s?[-_ ]?)?(id|index|no\.?|nr|number|name|label|path|#)?|unnamed: 0",
    re.I,
)
"""Names of what only numbers or labels the runs."""
COMPONENT = re.compile(r"(field|component|channel|variable|var)s?", re.I)
"""Names of an axis that lists the fields."""
MU_NAMES = ("mu", "parameters", "params")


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


def ask(keyword: str) -> str:
    """The flag or keyword that names an array."""
    return spell(keyword, f"{keyword}=")


def drop_copies(variables: Variables, paths: Sequence[str]) -> list[str]:
    """Without the numbers and lines that repeat an earlier one, perhaps in single precision."""

    def is_copy(one: Variable, other: Variable) -> bool:
        if not (one.is_numeric and other.is_numeric and one.shape == other.shape == one.shape[:1]):
            return False
        return np.allclose(one.read_floats(), other.read_floats(), rtol=2e-7, atol=0)

    arrays = [variables[path] for path in paths]
    return [p for k, p in enumerate(paths) if not any(is_copy(arrays[k], a) for a in arrays[:k])]


def look_up(variables: Variables, name: str) -> str | None:
    """The path that is `name`, or the only one that ends in it."""
    paths = [name] if name in variables else [p for p in variables if p.endswith(f"/{name}")]
    if len(paths := drop_copies(variables, paths)) > 1:
        raise UnclearError(f"{name!r} may be {' or '.join(paths[:4])}; give the whole path")
    return paths[0] if paths else None


def require(variables: Variables, name: str, keyword: str) -> str:
    path = look_up(variables, name)
    if path is None:
        raise UnclearError(f"it has no array {name!r}; name another with {ask(keyword)}")
    if not (one := variables[path]).is_numeric:
        kind = "Python objects or text" if one.dtype.hasobject else f"{one.dtype} {one.shape}"
        raise InputError(f"{path!r} holds {kind}, not real numbers; save plain numbers")
    return path


def choose(
    variables: Variables, keyword: str, arrays: Sequence[str] | None, names: Sequence[str] | None
) -> list[str]:
    """The paths of the `arrays`; or of the `names`, if they all are arrays; or none."""
    if not arrays and not (names and all(look_up(variables, name) for name in names)):
        return []
    return [require(variables, name, keyword) for name in arrays or names or ()]


def shorten(paths: Sequence[str]) -> list[str]:
    """The arrays' own names, with those of their groups where two would be the same."""
    names = [base_name(path) for path in paths]
    return [n if names.count(n) == 1 else p.replace("/", "_") for n, p in zip(names, paths)]


def resembles(axis: str, name: str, variable: Variable | None = None) -> bool:
    """Whether a name such as x_face, or the attribute `axis`, belongs to an axis."""
    stated = variable.read_attribute("axis").lower() if variable else ""
    return stated == axis if stated else bool(re.match(_STEMS[axis], base_name(name), re.I))


def find_axes(variables: Variables, choices: Choices) -> dict[str, str]:
    """The array of x, y and t, for those that the data have."""
    axes = {}
    taken = {*choices.axes.values(), *(choices.mu or ()), *(choices.u or ())}
    taken |= {*(choices.parameters or ()), *(choices.fields or ())}
    # Beside the names that `repod query` writes, a `time` may be what each run took.
    is_native = {"mu", "x", "u"} <= variables.keys() and not {"t", "y"}.isdisjoint(variables)
    for axis, pattern in AXIS_NAMES.items():
        if axis in choices.axes:
            axes[axis] = require(variables, choices.axes[axis], axis)
        elif choices.order is None or axis in choices.order:
            free = [p for p, v in variables.items() if 0 < len(v.shape) < 3 and p not in taken]
            if is_native and axis not in variables:
                free = [path for path in free if variables[path].shape != variables["mu"].shape[:1]]
            named = [p for p in free if pattern.fullmatch(base_name(p)) and variables[p].is_numeric]
            stated = [p for p in free if variables[p].read_attribute("axis").lower() == axis]
            paths = [p for p in free if base_name(p) == axis] or stated or named
            if paths == stated and len({variables[p].dims for p in paths}) > 1:  # staggered
                paths = [min(paths, key=lambda p: (p not in named, variables[p].shape))]
            if len(paths := drop_copies(variables, paths)) > 1:
                raise UnclearError(f"{axis} may be {' or '.join(paths)}; choose with {ask(axis)}")
            if paths:
                axes[axis] = require(variables, paths[0], axis)
    return axes


def find_mu(variables: Variables, choices: Choices) -> list[str]:
    """The paths of the parameters' arrays, if they are chosen or have a usual name."""
    chosen = choose(variables, "mu", choices.mu, choices.parameters)
    for name in () if chosen else MU_NAMES:
        path = look_up(variables, name)
        if path and (name == "mu" or variables[path].is_numeric):
            return [require(variables, path, "mu")]
    return chosen


def find_varying(variables: Variables, paths: Sequence[str]) -> list[str]:
    """Of the arrays with a number for each run, those that vary and do not just count the runs.

    If some of them are coordinates, the others are taken for results.
    """

    def is_parameter(path: str) -> bool:
        one, name = variables[path], base_name(path)
        if not one.is_numeric or COUNTER.fullmatch(name) or COMPONENT.fullmatch(name):
            return False
        return name != "error_estimate" and np.ptp(one.read_floats()) != 0

    def is_index(path: str) -> bool:
        values = variables[path].read_floats()
        is_shared = sum(variables[other].dims == (path,) for other in varying) > 1
        return is_shared and values[0] in (0, 1) and set(np.diff(values)) == {1}

    varying = list(filter(is_parameter, paths))
    varying = [path for path in varying if not is_index(path)]
    chosen = [path for path in varying if variables[path].is_coordinate] or varying
    if results := [path for path in varying if path not in chosen]:
        warnings.warn(
            f"the parameters are taken to be the coordinates {', '.join(chosen)}, without "
            f"{', '.join(results)}; {ask('parameters')} chooses others",
            stacklevel=2,
        )
    if not chosen:
        raise UnclearError(
            "it has no array 'mu', and no other numbers that tell the runs apart; name the "
            f"parameters with {ask('parameters')}, or give them by {spell('table', 'a coordinate')}"
        )
    spans = {variables[path].dims or variables[path].shape for path in chosen}
    if len(spans) == 1:
        return drop_copies(variables, chosen)
    if any(variables[path].dims != (path,) for path in chosen):
        raise UnclearError(
            f"{', '.join(chosen)} may be parameters or axes; "
            f"tell them apart with {ask('t')}, {ask('y')} or {ask('parameters')}"
        )
    return chosen


def list_run_labels(contents: Contents, count: int, columns: Sequence[str]) -> list[list[str]]:
    """Each set of labels of `count` runs. Seeds are one only if a table's `columns` have them."""
    members, labellings = list(contents.members.values()), [list(contents.members)]
    arrays = {path: [one] for path, one in contents.variables.items()}
    for path in members[0] if members else ():
        arrays[path] = [member[path] for member in members if path in member]
    for path, parts in arrays.items():
        name, one = base_name(path), parts[0]
        counts = one.is_numeric and COUNTER.fullmatch(name) and (name != "seed" or name in columns)
        is_text = one.dtype.kind in ("OSU" if one.dims else "SU") and name != "fields"
        if (counts or is_text) and len(parts) * math.prod(one.shape) == (len(members) or count):
            labellings.append(
                [text.removesuffix(".0") for one in parts for text in one.read_labels()]
            )
    return [labels for labels in labellings if len(set(labels)) == len(labels) > 0]


def read_labels(variables: Variables, key: str, dim: str = "") -> list[str] | None:
    """The names in the coordinate of the dimension `dim`, or in the array `key`."""
    path = dim if dim in variables and not variables[dim].is_numeric else look_up(variables, key)
    if path is None or (key in MU_NAMES and variables[path].is_numeric and "mu" not in variables):
        return None
    if variables[path].is_numeric:
        raise InputError(f"{key!r} must hold names, not {variables[path].dtype}")
    return variables[path].read_labels()
