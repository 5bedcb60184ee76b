"""Another solver's snapshots, checked and named."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..geometry.domain import Domain
from ..geometry.problem import Problem
from ..parameters.box import Box
from ..types import Array
from . import grids
from .frames import Frames
from .grids import are_functions
from .ranges import read_box, read_ranges

MOST_SNAPSHOTS = 10_000
"""The regressions invert a matrix with a row for each, which then takes 0.8 GB."""
_MOST_CONDITION = 1e5
"""Samples whose spread has a larger condition number lie on a plane, but for rounding in a file."""
_SAME_PARAMETER = 1e-6
"""Samples closer than this share of the range count as repeats, which no interpolant can fit."""
_ZERO_FIELD = 1e-12
"""A field under this share of the largest is only rounding, and takes the largest one's scale."""
_LEAST_COVER = 0.5
"""The share of a law's range that its data must span, or most queries would extrapolate."""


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

    @classmethod
    def of(cls, problem: Problem, mu: Array, x: Array, t: Array, u: Array) -> Dataset:
        x, t = (
            (line - low) / (high - low) for line, (low, high) in zip((x, t), problem.domain.bounds)
        )
        scales = np.max([np.abs(one).max(axis=(0, 1)) for one in u], axis=0).astype(float)
        sizes = np.mean([np.abs(one).mean(axis=(0, 1), dtype=float) for one in u], axis=0)
        absent = scales <= _ZERO_FIELD * scales.max()
        scales[absent] = sizes[absent] = scales.max() or 1.0
        return cls(
            problem, problem.box.to_unit(mu), [Frames(x, t, one, sizes) for one in u], scales
        )


def _read_names(what: str, given: Any, count: int, stem: str) -> tuple[str, ...]:
    if given is None:
        return (stem,) if count == 1 else tuple(f"{stem}{k}" for k in range(count))
    names = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if isinstance(given, set | frozenset) and len(names) > 1:
        raise InputError(f"{what} is a set, which has no order; give a list")
    if not all(isinstance(name, str) and name for name in names) or len(set(names)) < len(names):
        raise InputError(f"{what} must be distinct names, not {names}")
    if len(names) != count:
        raise InputError(f"the data have {count} {what}, not {len(names)} ({', '.join(names)})")
    return tuple(map(str, names))


def _read_parameters(given: Any, names: Any, u: Any) -> tuple[Array, tuple[str, ...]]:
    if isinstance(given, Mapping):
        names = _read_names("parameters", list(given) if names is None else names, len(given), "mu")
        if set(names) != set(given):
            raise InputError(f"mu has {', '.join(map(str, given))}, not {', '.join(names)}")
        mu = grids.as_real_array("mu", [given[name] for name in names]).T
    else:
        mu = grids.as_real_array("mu", given)
    mu = mu[:, None] if mu.ndim == 1 else mu
    if mu.ndim != 2 or not mu.size:
        raise InputError(f"mu must have a row for each snapshot, but its shape is {mu.shape}")
    if len(mu) not in u.shape and mu.shape[1] == len(u):
        raise InputError(f"the axes of mu {mu.shape} are swapped: pass mu.T, a row per snapshot")
    return mu.astype(float), _read_names("parameters", names, mu.shape[1], "mu")


def spans(unit: Array) -> bool:
    """Whether the points (n, P) vary in every direction."""
    return bool(np.linalg.cond(unit - unit.mean(axis=0)) <= _MOST_CONDITION)


def _check_design(mu: Array, box: Box, spare: int) -> None:
    """Refuse samples `mu` (n, P) that are too many, too few, repeated, or on one plane.

    They must still determine a linear fit when `spare` of them are left out for validation.
    """
    names, count, least = box.names, len(mu), len(box) + 1 + spare
    if count > MOST_SNAPSHOTS:
        raise InputError(f"there are {count:,} snapshots; thin them to {MOST_SNAPSHOTS:,} or fewer")
    if count < least:
        raise InputError(
            f"too few snapshots: {count}, where {len(names)} parameter(s) need {least} or more"
        )
    warped = box.warp(mu)
    widths = np.ptp(warped, axis=0)
    unit = (warped - warped.mean(axis=0)) / np.where(widths > 0, widths, 1)
    for row in range(1, count):
        for same in np.flatnonzero(np.abs(unit[:row] - unit[row]).max(axis=1) < _SAME_PARAMETER):
            raise InputError(
                f"the parameters {mu[row].tolist()} are repeated in rows {same} and {row} of mu; "
                "keep one of those snapshots"
            )
    for column in np.flatnonzero(widths == 0).tolist():
        raise InputError(f"{names[column]} is {mu[0, column]:g} in every snapshot; leave it out")
    if not spans(unit):
        raise InputError("the parameters vary together, so one follows from the rest; leave it out")


def _read_arrays(x: Any, t: Any, u: Any, second: str) -> tuple[Array | None, Array, Array, Array]:
    """The domain if it is known, and the checked x, t and u, whose axes may yet be wrong."""
    domain = None
    if u is None and are_functions(x):
        x, u = None, x
    if are_functions(u):
        if x is not None or t is not None:
            raise InputError("dolfinx Functions bring their own mesh, so give no coordinates")
        from ..bindings.functions import sample_functions  # only here, since it needs dolfinx

        domain, x, t, u = sample_functions(u)
    return (
        domain,
        grids.as_coordinates("x", x),
        grids.as_coordinates(second, t),
        grids.as_real_array("u", u),
    )


def read_dataset(
    mu: Any,
    x: Any,
    t: Any,
    u: Any,
    second: str,
    parameters: Any = None,
    fields: Any = None,
    domain: Any = None,
    bounds: Any = None,
) -> Dataset:
    """Data that state their own problem. `second` names the axis of `t`."""
    found, x, t, u = _read_arrays(x, t, u, second)
    mu, names = _read_parameters(mu, parameters, u)
    u = grids.check_layout(u, (len(mu), len(x), len(t)), second)
    box = read_box(mu, names, parameters, bounds)
    _check_inside(box, mu, "its bounds")
    _check_design(mu, box, 1)
    if domain is not None:
        found = read_ranges("domain", domain, ("x", second))
        for name, line, ends in zip(("x", second), (x, t), found):
            grids.check_covers(name, line, ends, "the domain")
    elif found is None:
        found = np.array([grids.infer_range(x), grids.infer_range(t)])
    problem = Problem(
        _read_names("fields", fields, u.shape[-1], "u"), Domain(("x", second), found), box
    )
    return Dataset.of(problem, mu, x, t, u)


def _check_inside(box: Box, mu: Array, owner: str) -> None:
    for row, column in np.argwhere(box.find_refused(mu, False)):
        raise InputError(
            f"snapshot {row} has {box.names[column]}={mu[row, column]:g}, "
            f"outside {owner} {box.bounds[column].tolist()}"
        )


def _unpack(snapshots: Any, second: str) -> Sequence[Any]:
    keys = ("mu", "x", second, "u")
    if isinstance(snapshots, Mapping):
        needed = ("mu", "u") if are_functions(snapshots.get("u")) else keys
        for key in needed:
            if key not in snapshots:
                raise InputError(f"the snapshots lack {key!r}; this law needs {', '.join(keys)}")
        return [snapshots.get(key) for key in keys]
    if isinstance(snapshots, tuple | list):
        if len(snapshots) == 4:
            return snapshots
        if len(snapshots) == 2 and are_functions(snapshots[1]):
            return snapshots[0], None, None, snapshots[1]
    raise InputError(f"snapshots is ({', '.join(keys)}), a dict of those, or (mu, functions)")


def read_dataset_for_law(problem: Problem, snapshots: Any) -> Dataset:
    """Data for the `problem` of a law, which they must fit."""
    box, second = problem.box, problem.domain.axes[1]
    mu, x, t, u = _unpack(snapshots, second)
    _, x, t, u = _read_arrays(x, t, u, second)
    mu, _ = _read_parameters(mu, box.names, u)
    u = grids.check_layout(u, (len(mu), len(x), len(t)), second)
    _read_names("fields", problem.fields, u.shape[-1], "u")
    for name, line, ends in zip(problem.domain.axes, (x, t), problem.domain.bounds):
        grids.check_covers(name, line, ends, "the law's domain")
    _check_inside(box, mu, "the law's range")
    _check_design(mu, box, 3)
    for column in np.flatnonzero(np.ptp(box.to_unit(mu), axis=0) < _LEAST_COVER):
        raise InputError(
            f"the data span under half of the range of {box.names[column]}, "
            f"{box.bounds[column].tolist()}; narrow it in the law"
        )
    return Dataset.of(problem, mu, x, t, u)
