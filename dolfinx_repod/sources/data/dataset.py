"""Another solver's snapshots, checked and named."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...domain.domain import Domain
from ...domain.problem import Problem
from ...errors import InputError, blame, spell
from ...io.contents import Contents
from ...io.fields import MOST_UNNAMED_FIELDS
from ...io.formats import list_dataset
from ...io.roles import AXIS_NAMES, COMPONENT, Choices
from ...types import Array
from .arrange import arrange
from .arrays import are_functions
from .design import check_design, check_inside, check_names, read_box, read_names, read_parameters
from .frames import Frames
from .ranges import check_domain, read_domain
from .runs import Runs, as_sequence, read_runs

if TYPE_CHECKING:
    from xarray import DataArray


class StatedRuns(NamedTuple):
    """Snapshots as the user states them. `coordinates` has only the axes that were given."""

    mu: Any
    coordinates: dict[str, Any]
    u: Any
    parameters: Any = None
    fields: Any = None
    domain: Any = None


@dataclass(frozen=True, eq=False)
class Dataset:
    """The `frames` of each parameter `unit` (n, P); `scales` (D,) are the fields' sizes."""

    problem: Problem
    unit: Array
    frames: list[Frames]
    scales: Array

    def __len__(self) -> int:
        return len(self.unit)

    def __getitem__(self, rows: Array) -> Dataset:
        return replace(self, unit=self.unit[rows], frames=[self.frames[row] for row in rows])

    def find_range(self) -> Array:
        """The least and the greatest value of each field: (2, D)."""
        lows, highs = zip(*(frames.extremes for frames in self.frames))
        return np.array([np.min(lows, axis=0), np.max(highs, axis=0)])

    @classmethod
    def of(cls, problem: Problem, mu: Array, runs: Runs) -> Dataset:
        """Runs with one or two axes, which are all read into memory."""
        bounds, periodic = problem.domain.bounds, problem.domain.periodic
        frames = [
            Frames.of(runs.scale_lines(row, bounds), runs.read(row), runs.sizes, periodic)
            for row in range(len(runs))
        ]
        return cls(problem, problem.box.to_unit(mu), frames, runs.scales)


def _is_labelled(value: object) -> bool:
    """Whether it is xarray's Dataset or DataArray, told without importing xarray."""
    return hasattr(value, "coords") and hasattr(value, "dims")


def _order_dimensions(array: DataArray, axes: Sequence[str]) -> DataArray:
    """Runs as (run, *axes, field), if the dimensions' names say which is which."""
    named = [[dim for dim in array.dims if AXIS_NAMES[axis].fullmatch(str(dim))] for axis in axes]
    if any(len(dims) != 1 for dims in named):
        return array
    order = [dims[0] for dims in named]
    rest = [dim for dim in array.dims if dim not in order]
    rest.sort(key=lambda dim: bool(COMPONENT.fullmatch(str(dim))))
    return array.transpose(*rest[:1], *order, *rest[1:])


def gather(stated: StatedRuns, steady: bool = False) -> StatedRuns:
    """The snapshots as arrays, also where they came as an xarray Dataset or dolfinx Functions."""
    mu, coordinates, u = stated.mu, dict(stated.coordinates), stated.u
    if isinstance(mu, str | os.PathLike):
        raise InputError("fit takes arrays or an xarray Dataset; the command repod fit reads files")
    if u is None and isinstance(mu, list | tuple) and mu and hasattr(mu[0], "data_vars"):
        raise InputError('fit takes one Dataset; join these with xarray.concat(runs, "run")')
    if u is None and are_functions(coordinates.get("x")):
        u = coordinates.pop("x")
    if _is_labelled(mu) and (hasattr(mu, "data_vars") or u is None):
        return gather(_gather_labelled(stated), steady)
    if are_functions(u):
        if coordinates:
            raise InputError("dolfinx Functions bring their own mesh, so give no coordinates")
        from ...bindings.functions import sample_functions  # only here, since it needs dolfinx

        extent, x, t, u = sample_functions(u)
        domain = extent if stated.domain is None else stated.domain
        return stated._replace(coordinates={"x": x, "y" if steady else "t": t}, u=u, domain=domain)
    if steady and "t" in coordinates:
        if "y" in coordinates:
            raise InputError("steady data have y in place of t, not both")
        coordinates["y"] = coordinates.pop("t")
    if u is None and set(coordinates) == {"x", "t"}:
        raise InputError("u is missing: write fit(mu, x, t, u), or for profiles fit(mu, x, u=u)")
    if _is_labelled(u) and not hasattr(u, "data_vars"):
        u = _order_dimensions(u, [axis for axis in "xyt" if axis in coordinates])
    return stated._replace(coordinates={"x": None, **coordinates}, u=u)


def _as_names(what: str, names: Any) -> tuple[str, ...] | None:
    return None if names is None else check_names(what, names)


def _gather_labelled(stated: StatedRuns) -> StatedRuns:
    for axis, name in stated.coordinates.items():
        if not isinstance(name, str):
            raise InputError(f"a Dataset brings its own coordinates; {axis} may only name one")
    choices = Choices(
        stated.coordinates,
        u=_as_names("u", stated.u),
        parameters=_as_names("parameters", stated.parameters),
        fields=_as_names("fields", stated.fields),
    )
    dataset = stated.mu
    if not hasattr(dataset, "data_vars"):
        dataset = dataset.to_dataset(name="u" if dataset.name is None else dataset.name)
    with blame("the Dataset"):
        data = arrange(Contents(list_dataset(dataset)), choices)
    parameters = data.parameters if stated.parameters is None else stated.parameters
    return StatedRuns(data.mu, data.coordinates, data.u, parameters, data.fields, stated.domain)


def _read_arrays(stated: StatedRuns, names: Any) -> tuple[Array, tuple[str, ...], Runs]:
    source, shape = as_sequence(stated.u)
    mu, names = read_parameters(stated.mu, names, shape)
    coordinates = {axis: stated.coordinates[axis] for axis in "xyt" if axis in stated.coordinates}
    return mu, names, read_runs(coordinates, source, shape, len(mu))


def read_problem(stated: StatedRuns, bounds: Any, periodic: Any) -> tuple[Problem, Array, Runs]:
    """The problem that `gather`ed data state, their parameters (n, P) and their runs."""
    mu, names, runs = _read_arrays(stated, stated.parameters)
    count = len(runs.scales)
    if runs.axes == ("x",) and stated.fields is None and count > MOST_UNNAMED_FIELDS:
        raise InputError(f"t is missing; if these are steady profiles, name their {count} fields")
    box = read_box(mu, names, stated.parameters, bounds)
    fields = read_names("fields", stated.fields, count, "u")
    return Problem(fields, read_domain(runs, stated.domain, periodic), box), mu, runs


def _unpack(snapshots: Any, problem: Problem) -> StatedRuns:
    axes = problem.domain.axes
    keys = ("mu", *axes, "u")
    if _is_labelled(snapshots):
        stated = gather(StatedRuns(snapshots, {}, None, *_find_law_names(snapshots, problem)))
        check_order("the Dataset", stated.parameters, stated.fields, problem)
        return stated
    if isinstance(snapshots, Mapping):
        needed = ("mu", "u") if are_functions(snapshots.get("u")) else keys
        for key in needed:
            if key not in snapshots:
                raise InputError(f"the snapshots lack {key!r}; this law needs {', '.join(keys)}")
        snapshots = [snapshots.get(key) for key in keys]
    if isinstance(snapshots, tuple | list):
        if len(snapshots) == 2 and are_functions(snapshots[1]):
            return gather(StatedRuns(snapshots[0], {}, snapshots[1]), problem.domain.steady)
        if len(snapshots) == len(keys):
            mu, *lines, u = snapshots
            coordinates = {axis: line for axis, line in zip(axes, lines) if line is not None}
            return gather(StatedRuns(mu, coordinates, u), problem.domain.steady)
    raise InputError(
        f"snapshots is ({', '.join(keys)}), a dict of those, an xarray Dataset, or (mu, functions)"
    )


def _find_law_names(dataset: Any, problem: Problem) -> list[tuple[str, ...] | None]:
    """The names of the law's parameters and of its fields; None where the `dataset` lacks one."""
    known = set(getattr(dataset, "variables", dataset.coords))
    return [names if known >= set(names) else None for names in (problem.box.names, problem.fields)]


def check_order(source: str, parameters: Any, fields: Any, problem: Problem) -> None:
    """Refuse the law's own names in another order."""
    for names, wanted in ((parameters, problem.box.names), (fields, problem.fields)):
        if names and sorted(names) == sorted(wanted) and tuple(names) != wanted:
            raise InputError(
                f"{source} holds {', '.join(names)} in that order; "
                f"the law needs {', '.join(wanted)}"
            )


def check_takes_snapshots(domain: Domain) -> None:
    """A law's model is projected on data only on a rectangle, with one or two axes."""
    if domain.has_frames:
        raise InputError(
            "in x, y and t a model is regressed, not projected, so a law adds nothing to "
            f"{spell('snapshots')}; give them to fit, or train without them"
        )
    if not domain.fills_bounds:
        raise InputError(
            f"{spell('snapshots')} lie on a rectangle, and this law has a shape or a mesh; "
            "train without them"
        )


def read_dataset_for_law(problem: Problem, snapshots: Any) -> Dataset:
    """Data for the `problem` of a law, which they must fit."""
    box, axes = problem.box, problem.domain.axes
    check_takes_snapshots(problem.domain)
    stated = _unpack(snapshots, problem)
    if set(stated.coordinates) != set(axes):
        raise InputError(
            f"the snapshots have the axes {', '.join(stated.coordinates)}, "
            f"and the law has {', '.join(axes)}"
        )
    mu, _, runs = _read_arrays(stated, box.names)
    if runs.mask is not None:
        raise InputError("some cells of the snapshots are masked, but the law holds there too")
    read_names("fields", problem.fields, len(runs.scales), "u")
    check_domain(runs, problem.domain.bounds, "the law's domain")
    check_inside(box, mu, "the law's range")
    check_design(mu, box, 3)
    # Otherwise most queries would extrapolate.
    for column in np.flatnonzero(np.ptp(box.to_unit(mu), axis=0) < 0.5):
        raise InputError(
            f"the data span under half of the range of {box.names[column]}, "
            f"{box.bounds[column].tolist()}; narrow it in the law"
        )
    return Dataset.of(problem, mu, runs)
