"""The options of the mesh, the basis and the projection, and all those that `fit` shares."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar, get_type_hints

from ..arguments import check_count, check_function, check_number, check_share
from ..errors import InputError
from ..options import OptionGroup, to_record
from ..parameters import regression
from ..parameters.pod import pod as default_pod
from ..results.norms import Absolute
from ..spaces.bounds import OVERSHOOT
from ..types import Array
from .quadrature import empirical_quadrature as default_quadrature
from .registration.options import NORMS, MapOptions
from .test_space import empirical_test_space as default_test_space

STAGES = ("register", "pod", "regress", "empirical_test_space", "empirical_quadrature")
"""The keys of the option `stages`. Each is a field of the groups whose stage calls it."""
_MOST_CELLS = 1_000_000
"""Every rank holds the whole mesh and every snapshot."""

AllOptions = TypeVar("AllOptions", bound="ReductionOptions")


@dataclass(frozen=True, kw_only=True)
class MeshOptions(OptionGroup):
    """The user's dolfinx `mesh`, a number of `cells`, or else the limit of an adapted mesh."""

    degree: int = 2
    mesh: Any = None
    cells: int | None = None
    max_cells: int = 20_000
    norms: str = "scaled"

    def __post_init__(self) -> None:
        degree: object = self.degree
        if isinstance(degree, bool) or not (
            isinstance(degree, numbers.Integral) and degree in (1, 2, 3)
        ):
            raise InputError(f"degree is 1, 2 or 3, not {degree!r:.60}")
        most: object = self.max_cells
        if most is None or (isinstance(most, numbers.Real) and float(most) >= sys.maxsize):
            object.__setattr__(self, "max_cells", sys.maxsize)
        self._check(check_count, "max_cells")
        self._check(check_count, "cells", most=_MOST_CELLS)
        if self.mesh is not None and self.cells is not None:
            raise InputError("give a mesh or a number of cells, not both")

    @property
    def adapts(self) -> bool:
        return self.mesh is None and self.cells is None


@dataclass(frozen=True, kw_only=True)
class BasisOptions(OptionGroup):
    """The solution's modes, the limiter's allowance, and the stages `pod` and `regress`."""

    modes: int | None = None
    norms: str = "scaled"
    continuous: bool = False
    overshoot: float | None = OVERSHOOT
    pod: Callable[..., tuple[Array, Array, Array]] = default_pod
    regress: Callable[..., Callable[[Array], Array]] = regression.regress

    def __post_init__(self) -> None:
        self._check(check_count, "modes")
        if self.overshoot is not None:
            check_number("overshoot", self.overshoot, zero=True)
        self._check_choice("norms", NORMS)
        self._check_switches("continuous")


@dataclass(frozen=True, kw_only=True)
class ProjectionOptions(OptionGroup):
    """The test space, the quadrature and the tie to the regression, and their two stages."""

    projection: str = "approximate"
    test_functions: int | None = None
    quadrature: str = "empirical"
    quadrature_tolerance: float | None = None
    trust: float = 1.0
    joint: bool = False
    norms: str = "scaled"
    continuous: bool = False
    empirical_test_space: Callable[..., Array] = default_test_space
    empirical_quadrature: Callable[..., Array] = default_quadrature

    def __post_init__(self) -> None:
        self._check_choice("projection", ("approximate", "minimum_residual", "galerkin"))
        self._check_choice("quadrature", ("empirical", "paper", "full"))
        self._check(check_count, "test_functions")
        self._check(check_share, "quadrature_tolerance")
        check_number("trust", self.trust, zero=True)
        self._check_switches("joint")


@dataclass(frozen=True, kw_only=True)
class ReductionOptions:
    """Every group from the map to the projection. A driver hands each stage its own.

    `outputs` are the user's functions of a solution. `stages` holds the functions that the user
    replaced, which the groups have too.
    """

    tolerance: Any
    outputs: Mapping[str, Callable[..., Any]]
    stages: Mapping[str, Callable[..., object]]
    map: MapOptions
    mesh: MeshOptions
    basis: BasisOptions
    projection: ProjectionOptions

    def __post_init__(self) -> None:
        self._check_tolerance()
        if (self.projection.test_functions or sys.maxsize) < (self.basis.modes or 0):
            raise InputError("test_functions must be at least as many as modes")

    def _check_tolerance(self) -> None:
        if isinstance(self.tolerance, Mapping | Absolute):
            check_tolerance(self.tolerance)
        elif self.tolerance is not None:
            check_number("tolerance", self.tolerance)

    @classmethod
    def from_keywords(cls: type[AllOptions], keywords: Mapping[str, Any]) -> AllOptions:
        """Check the flat `keywords` and sort them into the groups. Unknown ones are ignored."""
        stages = keywords.get("stages", {})
        if not isinstance(stages, Mapping):
            raise InputError(f"stages must be a dict of functions, not {stages!r:.60}")
        for name, function in stages.items():
            if name not in STAGES or not callable(function):
                raise InputError(f"stages maps {', '.join(STAGES)} to functions, not {name!r}")
        groups = {
            name: kind.pick({**keywords, **stages})
            for name, kind in get_type_hints(cls).items()
            if name not in ("tolerance", "outputs", "stages")
        }
        outputs = _parse_outputs(keywords.get("outputs"))
        return cls(tolerance=keywords.get("tolerance"), outputs=outputs, stages=stages, **groups)

    def keywords(self) -> dict[str, object]:
        """Every option under its flat keyword."""
        flat: dict[str, object] = {}
        for name, group in vars(self).items():
            flat.update(vars(group) if isinstance(group, OptionGroup) else {name: group})
        return {name: value for name, value in flat.items() if name not in STAGES}

    def record(self) -> dict[str, object]:
        """The options as JSON data, in which no limit is None."""
        record = to_record(self.keywords())
        return record | ({"max_cells": None} if self.mesh.max_cells == sys.maxsize else {})


def check_tolerance(tolerance: object) -> None:
    """None, a number, or a dict of numbers and `Absolute` errors."""
    if isinstance(tolerance, Absolute):
        raise InputError(f"an absolute tolerance needs a name: tolerance={{'h': {tolerance}}}")
    if not isinstance(tolerance, Mapping):
        if tolerance is not None:
            check_share("tolerance", tolerance)
        return
    if not tolerance:
        raise InputError("tolerance names no field, derived quantity or output")
    for name, bound in tolerance.items():
        if isinstance(bound, Absolute):
            check_number(f"the tolerance of {name!r}", bound.error)
        else:
            check_share(f"the tolerance of {name!r}", bound)


def _parse_outputs(outputs: object) -> dict[str, Callable[..., Any]]:
    if outputs is None:
        return {}
    if not isinstance(outputs, Mapping) or not all(isinstance(name, str) for name in outputs):
        raise InputError(
            f"outputs must be a dict of functions by name, as {{'drag': f}}, not {outputs!r:.60}"
        )
    for name, function in outputs.items():
        check_function(f"the output {name!r}", function)
    return dict(outputs)
