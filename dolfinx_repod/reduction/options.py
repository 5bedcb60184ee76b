"""The choices of the reduction, each with a default that needs no tuning."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..arguments import check_count, check_number, check_share
from ..errors import InputError
from ..parameters.designs import scatter_points
from ..parameters.pod import pod
from ..parameters.regression import Regression, regress
from ..registration.greedy import MOST_ORDER, MOST_TEMPLATES, register
from ..types import Array
from .quadrature import empirical_quadrature
from .test_space import empirical_test_space

_STAGES: dict[str, Callable[..., Any]] = {
    "register": register,
    "pod": pod,
    "regress": regress,
    "empirical_test_space": empirical_test_space,
    "empirical_quadrature": empirical_quadrature,
}
_CHOICES = {
    "sensor_style": (None, "fronts", "smoothed"),
    "projection": ("approximate", "minimum_residual", "galerkin"),
    "quadrature": ("empirical", "paper", "full"),
    "norms": ("scaled", "physical"),
}


def _are_names(value: Any) -> bool:
    return isinstance(value, Collection) and all(isinstance(name, str) for name in value)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """docs/reference.md explains each. None means that training chooses."""

    registration: bool = True
    sensor: Sequence[str] | None = None
    sensor_style: str | None = None
    sensor_width: float | None = None
    templates: Sequence[str] = ("centre",)
    most_templates: int = 1
    map_order: int | None = None
    map_penalty: float | None = None
    map_tolerance: float | None = None
    least_r_squared: float | None = None
    modes: int | None = None
    norms: str = "scaled"
    continuous: bool = False
    projection: str = "approximate"
    test_functions: int | None = None
    quadrature: str = "empirical"
    quadrature_tolerance: float | None = None
    trust: float = 1.0
    joint: bool = False
    stages: Mapping[str, Callable[..., Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, allowed in _CHOICES.items():
            if not isinstance(value := getattr(self, name), str | None) or value not in allowed:
                raise InputError(f"{name} is one of {allowed}, not {value!r:.60}")
        self._check_numbers()
        self._check_switches("registration continuous joint")
        if isinstance(self.sensor, str):
            object.__setattr__(self, "sensor", (self.sensor,))
        if self.sensor is not None and not _are_names(self.sensor):
            raise InputError(f"sensor lists the names of quantities, not {self.sensor!r:.60}")
        templates = set(self.templates) if _are_names(self.templates) else set()
        if not templates or not templates <= {"centre", "initial"}:
            raise InputError(f"templates lists 'centre', 'initial' or both, not {self.templates!r}")
        if not isinstance(self.stages, Mapping):
            raise InputError(f"stages must be a dict of functions, not {self.stages!r:.60}")
        for name, function in self.stages.items():
            if name not in _STAGES or not callable(function):
                raise InputError(f"stages maps {', '.join(_STAGES)} to functions, not {name!r}")
        if (self.test_functions or np.inf) < (self.modes or 0):
            raise InputError("test_functions must be at least as many as modes")

    def _check_numbers(self) -> None:
        self._check_positive(numbers.Integral, "modes test_functions")
        self._check_positive(numbers.Real, "map_penalty")
        check_count("most_templates", self.most_templates, MOST_TEMPLATES)
        check_number("trust", self.trust, zero=True)
        checks: dict[str, Callable[[str, Any], None]] = {
            "map_order": partial(check_count, most=MOST_ORDER),
            "sensor_width": partial(check_number, most=1),
            "least_r_squared": partial(check_number, zero=True, most=1),
            "map_tolerance": check_share,
            "quadrature_tolerance": check_share,
        }
        for name, check in checks.items():
            if getattr(self, name) is not None:
                check(name, getattr(self, name))

    def _check_positive(self, kind: type, names: str) -> None:
        check = check_count if kind is numbers.Integral else check_number
        for name in names.split():
            if getattr(self, name) is not None:
                check(name, getattr(self, name))

    def _check_switches(self, names: str) -> None:
        """Any text is true to Python, "no" too."""
        for name in names.split():
            value = getattr(self, name)
            if not isinstance(value, numbers.Integral | np.bool_ | None) or value not in (
                0,
                1,
                None,
            ):
                raise InputError(f"{name} is True or False, not {value!r:.60}")

    def stage(self, name: str) -> Callable[..., Any]:
        return self.stages.get(name, _STAGES[name])

    def regress(self, points: Array, values: Array) -> Regression:
        """The chosen regressor. A model stores no code, so a foreign one is interpolated."""
        fit = self.stage("regress")(points, values) if values.size else regress(points, values)
        if isinstance(fit, Regression):
            return fit
        more = np.vstack(
            [points, scatter_points(60 * points.shape[1], points.shape[1], 0, margin=0.1)]
        )
        more = np.unique(more, axis=0)
        stored = regress(more, np.reshape(fit(more), (len(more), -1)))
        return replace(stored, leave_one_out_errors=regress(points, values).leave_one_out_errors)
