"""The keyword options of `train` and `solve`, and the paper's preset."""

from __future__ import annotations

import dataclasses
import difflib
import math
import numbers
import os
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from operator import length_hint
from typing import Any

from mpi4py import MPI

from ..arguments import as_finite_array, check_count, check_function, check_share
from ..errors import AccuracyWarning, InputError
from ..law.viscosity import PaperViscosity, Viscosity
from ..reduction.options import Settings
from .unused import find_unused

DEFAULT_TOLERANCE, _LEAST_DEFAULT = 1e-2, 2e-4
MOST_SAMPLES = 10_000
"""The regression inverts a dense matrix with a row for each sample."""
_MOST_CELLS = 1_000_000
"""Every rank holds the whole mesh and every snapshot."""
_NO_LIMIT = {"max_minutes": math.inf, "max_cells": sys.maxsize}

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
        for name, endless in _NO_LIMIT.items():
            value = getattr(self, name)
            if value is None or (isinstance(value, numbers.Real) and float(value) >= endless):
                object.__setattr__(self, name, endless)
            else:
                self._check_positive(
                    numbers.Real if endless == math.inf else numbers.Integral, name
                )
        self._check_positive(numbers.Real, "overshoot")
        self._check_switches("solve_again progress")
        self._check_sizes()
        self._check_kinds()
        if self.tolerance is not None:
            check_share("tolerance", self.tolerance)
        if self.mesh is not None and self.cells is not None:
            raise InputError("give a mesh or a number of cells, not both")

    def _check_sizes(self) -> None:
        if isinstance(self.degree, bool) or not (
            isinstance(self.degree, numbers.Integral) and self.degree in (1, 2, 3)
        ):
            raise InputError(f"degree is 1, 2 or 3, not {self.degree!r:.60}")
        check_count("ranks_per_solve", self.ranks_per_solve)
        self._check_positive(numbers.Integral, "max_samples")
        if self.cells is not None:
            check_count("cells", self.cells, _MOST_CELLS)
        if self.samples is not None:
            check_samples(self.samples)

    def _check_kinds(self) -> None:
        if not isinstance(self.viscosity, Viscosity | PaperViscosity):
            raise InputError("viscosity must be a Viscosity or a PaperViscosity")
        for name in ("numerical_flux", "wave_speed", "guess"):
            if getattr(self, name) is not None:
                check_function(name, getattr(self, name))
        if self.scales is not None:
            as_finite_array("scales", self.scales)
        for name, kind, wanted in (
            ("comm", MPI.Comm, "a communicator of mpi4py"),
            ("petsc_options", Mapping, "a dict, such as {'pc_type': 'lu'}"),
            ("store", str | os.PathLike, "the path of a folder"),
        ):
            if not isinstance(value := getattr(self, name), kind | None):
                raise InputError(f"{name} must be {wanted}, not {value!r:.60}")

    @classmethod
    def parse(cls, given: dict[str, Any], fields: Sequence[str], caller: str = "train") -> Options:
        """The options that were `given` to the `caller`, with a warning for any that it ignores.

        That is "train", "solve", or "snapshots" for a training on another solver's data.
        """
        given = dict(given)
        preset, chosen = given.pop("preset", None), {}
        if isinstance(preset, str) and preset == "paper":
            sizes = _PAPER_SCALAR if len(fields) == 1 else _PAPER_SYSTEM
            unmeshed = {"cells": None} if given.get("mesh") is not None else {}
            chosen = {**_PAPER, **sizes, "sensor": fields[:1], **unmeshed}
        elif preset is not None:
            raise InputError(f"the only preset is 'paper', not {preset!r}")
        known = [field.name for field in dataclasses.fields(cls)]
        for name in given.keys() - known:
            hints = "".join(
                f"; did you mean {n}?" for n in difflib.get_close_matches(name, known, 1)
            )
            raise InputError(f"there is no option {name!r}{hints}")
        options = cls(**{**chosen, **given})
        for note in find_unused(options, given, caller):
            warnings.warn(note, AccuracyWarning, stacklevel=3)
        return options

    @property
    def adapts(self) -> bool:
        return self.mesh is None and self.cells is None

    def record(self) -> dict[str, Any]:
        """The options that shape a model, as JSON data; a function or a mesh is only named."""
        skipped = ("comm", "store", "progress", "petsc_options")
        record = {name: _plain(value) for name, value in vars(self).items() if name not in skipped}
        # JSON has no infinity.
        return record | {name: None for name in _NO_LIMIT if record[name] == _NO_LIMIT[name]}


def check_samples(samples: Any) -> None:
    """A number of parameters, or their table, that is not too large. The box checks the rest."""
    if isinstance(samples, numbers.Number | str):
        check_count("samples", samples, MOST_SAMPLES)
        return
    for column in samples.values() if isinstance(samples, Mapping) else [samples]:
        if length_hint(column) > MOST_SAMPLES:
            check_count("samples", length_hint(column), MOST_SAMPLES)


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
