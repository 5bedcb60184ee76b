"""The keyword options of `train` and `solve`, and the paper's preset."""

from __future__ import annotations

import dataclasses
import difflib
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..law.viscosity import PaperViscosity, Viscosity
from ..reduction.settings import Settings

DEFAULT_TOLERANCE, _LEAST_DEFAULT = 1e-2, 2e-4

_PAPER = {
    "viscosity": PaperViscosity(),
    "solve_again": False,
    "sensor_style": "smoothed",
    "sensor_width": 0.015,
    "map_order": 8,
    "map_penalty": 1e-4,
    "map_tolerance": 1e-4,
    "least_r_squared": 0.75,
    "norms": "physical",
    "quadrature": "paper",
    "trust": 0.0,
}
# The paper's last template, of 3 or 5, joins after its last registration.
_PAPER_SCALAR = {"cells": 2616, "samples": 200, "most_templates": 2, "modes": 4}
_PAPER_SYSTEM = {
    "cells": 2364,
    "samples": 100,
    "most_templates": 4,
    "modes": 5,
    "templates": ("centre", "initial"),
    "viscosity": PaperViscosity(fields=(0,)),
}


def default_target(variation: float) -> float:
    """The error to aim at if no tolerance is given, so that a small wave is not lost."""
    return min(max(float(f"{variation / 10:.1e}"), _LEAST_DEFAULT), DEFAULT_TOLERANCE)


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    """The reduction's settings, and those of the full model and the run. See docs/reference.md."""

    tolerance: float | None = None
    samples: Any = None
    degree: int = 2
    mesh: Any = None
    cells: int | None = None
    solve_again: bool = True
    overshoot: float | None = 0.02
    viscosity: Viscosity | PaperViscosity = Viscosity()
    numerical_flux: Callable[..., Any] | None = None
    wave_speed: Callable[..., Any] | None = None
    scales: Sequence[float] | None = None
    guess: Callable[..., Any] | None = None
    max_minutes: float = 30.0
    max_cells: int = 20_000
    max_samples: int | None = None
    comm: Any = None
    ranks_per_solve: int = 1
    petsc_options: Mapping[str, Any] | None = None
    store: Any = None
    progress: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_positive(numbers.Real, "tolerance max_minutes overshoot")
        self._check_positive(numbers.Integral, "cells max_cells max_samples ranks_per_solve")
        if (self.tolerance or 0) >= 1:
            raise InputError(f"tolerance is a relative error, under 1, not {self.tolerance}")
        if self.degree not in (1, 2, 3):
            raise InputError(f"degree is 1, 2 or 3, not {self.degree!r}")
        if not isinstance(self.viscosity, Viscosity | PaperViscosity):
            raise InputError("viscosity must be a Viscosity or a PaperViscosity")
        if self.mesh is not None and self.cells is not None:
            raise InputError("give a mesh or a number of cells, not both")

    @classmethod
    def parse(cls, given: dict[str, Any], fields: Sequence[str], caller: str = "train") -> Options:
        """The options that were `given` to the `caller`, which is "train" or "solve"."""
        given = dict(given)
        preset = given.pop("preset", None)
        if preset == "paper":
            sizes = _PAPER_SCALAR if len(fields) == 1 else _PAPER_SYSTEM
            unmeshed = {"cells": None} if given.get("mesh") is not None else {}
            given = {**_PAPER, **sizes, "sensor": fields[:1], **unmeshed, **given}
        elif preset is not None:
            raise InputError(f"the only preset is 'paper', not {preset!r}")
        known = [field.name for field in dataclasses.fields(cls)]
        for name in given.keys() - known:
            hints = "".join(
                f"; did you mean {n}?" for n in difflib.get_close_matches(name, known, 1)
            )
            raise InputError(f"there is no option {name!r}{hints}")
        return cls(**given)

    @property
    def adapts(self) -> bool:
        return self.mesh is None and self.cells is None

    def record(self) -> dict[str, Any]:
        """The options that shape a model, as JSON data; a function or a mesh is only named."""
        skipped = ("comm", "store", "progress", "petsc_options")
        return {name: _plain(value) for name, value in vars(self).items() if name not in skipped}


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, bool | str):
        return value
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, numbers.Real):
        return value
    if isinstance(value, Viscosity | PaperViscosity):
        return {"kind": type(value).__name__, **_plain(vars(value))}
    if isinstance(value, Mapping):
        return {str(name): _plain(entry) for name, entry in value.items()}
    if isinstance(value, Sequence):
        return [_plain(entry) for entry in value]
    return getattr(value, "__name__", type(value).__name__)
