"""The choices of the reduction, each with a default that needs no tuning."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError
from ..numerics.regression import Regression, regress
from ..numerics.types import Array
from .compression import pod
from .designs import scattered
from .quadrature import empirical_quadrature
from .registration import register
from .testing import empirical_test_space

_STAGES: dict[str, Callable[..., Any]] = {
    function.__name__: function  # type: ignore[misc]
    for function in (register, pod, regress, empirical_test_space, empirical_quadrature)
}
_CHOICES = {
    "sensor_style": (None, "fronts", "smoothed"),
    "projection": ("approximate", "minimum_residual", "galerkin"),
    "quadrature": ("empirical", "paper", "full"),
    "norms": ("scaled", "physical"),
}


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
            if getattr(self, name) not in allowed:
                raise InputError(f"{name} is one of {allowed}, not {getattr(self, name)!r}")
        self._check_positive(numbers.Integral, "most_templates map_order modes test_functions")
        self._check_positive(
            numbers.Real, "sensor_width map_penalty map_tolerance quadrature_tolerance"
        )
        if not (isinstance(self.trust, numbers.Real) and 0 <= self.trust < np.inf):
            raise InputError(f"trust must be zero or a positive number, not {self.trust!r}")
        if isinstance(self.sensor, str):
            object.__setattr__(self, "sensor", (self.sensor,))
        if not self.templates or not set(self.templates) <= {"centre", "initial"}:
            raise InputError(f"templates lists 'centre', 'initial' or both, not {self.templates!r}")
        for name, function in self.stages.items():
            if name not in _STAGES or not callable(function):
                raise InputError(f"stages maps {', '.join(_STAGES)} to functions, not {name!r}")
        if (self.test_functions or np.inf) < (self.modes or 0):
            raise InputError("test_functions must be at least as many as modes")

    def _check_positive(self, kind: type, names: str) -> None:
        for name in names.split():
            value: Any = getattr(self, name)
            if value is not None and not (isinstance(value, kind) and 0 < float(value) < np.inf):  # type: ignore[arg-type]
                noun = "whole number" if kind is numbers.Integral else "number"
                raise InputError(f"{name} must be a positive {noun}, not {value!r}")

    def stage(self, name: str) -> Callable[..., Any]:
        return self.stages.get(name, _STAGES[name])

    def regress(self, points: Array, values: Array) -> Regression:
        """The chosen regressor. A model stores no code, so a foreign one is interpolated."""
        fit = self.stage("regress")(points, values) if values.size else regress(points, values)
        if isinstance(fit, Regression):
            return fit
        more = np.vstack([points, scattered(60 * points.shape[1], points.shape[1], 0, margin=0.1)])
        more = np.unique(more, axis=0)
        stored = regress(more, np.reshape(fit(more), (len(more), -1)))
        return Regression(**{**vars(stored), "misses": regress(points, values).misses})
