"""The options of `train` and `solve` in their groups."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from operator import length_hint
from types import UnionType
from typing import Any

from mpi4py import MPI

from numpy.typing import ArrayLike

from ..arguments import as_finite_array, check_count, check_function, check_number
from ..errors import InputError
from ..law.viscosity import PaperViscosity, Viscosity
from ..options import OptionGroup, to_record
from ..reduction.options import ReductionOptions, check_tolerance
from ..storage.container import PathLike

MOST_SAMPLES = 10_000
"""The regression inverts a dense matrix with a row for each sample."""
DG_OPTIONS = (
    "mesh cells viscosity numerical_flux wave_speed guess petsc_options ranks_per_solve "
    "solve_again joint projection continuous"
)
"""Any of these means DG, unless `full_model` says otherwise."""

VISCOSITIES = {"Viscosity": Viscosity, "PaperViscosity": PaperViscosity}
"""By the "kind" in a model's record."""


def _check_kind(name: str, value: object, kind: type | UnionType, wanted: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {wanted}, not {value!r:.60}")


@dataclass(frozen=True, kw_only=True)
class SchemeOptions(OptionGroup):
    """The DG scheme and its solver. `MeshOptions` checks the `degree`."""

    degree: int = 2
    viscosity: Viscosity | PaperViscosity = Viscosity()
    numerical_flux: Callable[..., object] | None = None
    wave_speed: Callable[..., object] | None = None
    scales: Sequence[float] | None = None
    guess: Callable[..., Sequence[ArrayLike]] | None = None
    petsc_options: Mapping[str, object] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.viscosity, Viscosity | PaperViscosity):
            raise InputError("viscosity must be a Viscosity or a PaperViscosity")
        self._check(check_function, "numerical_flux wave_speed guess")
        if self.scales is not None:
            as_finite_array("scales", self.scales)
        wanted = "a dict, such as {'pc_type': 'lu'}"
        self._check(_check_kind, "petsc_options", kind=Mapping, wanted=wanted)


@dataclass(frozen=True, kw_only=True)
class LoopOptions(OptionGroup):
    """Which parameters are solved, by which full model, and for how long."""

    full_model: str = "auto"
    samples: object = None
    max_samples: int | None = None
    max_minutes: float = 30.0
    solve_again: bool = True

    def __post_init__(self) -> None:
        most: object = self.max_minutes
        if most is None or (isinstance(most, numbers.Real) and most == math.inf):
            object.__setattr__(self, "max_minutes", math.inf)
        else:
            check_number("max_minutes", most)
        self._check_choice("full_model", ("auto", "dg", "finite_volume"))
        self._check(check_count, "max_samples")
        self._check_switches("solve_again")
        if self.samples is not None:
            check_samples(self.samples)


@dataclass(frozen=True, kw_only=True)
class RunOptions(OptionGroup):
    """Who works, and what they show and keep. None of this shapes the model."""

    comm: MPI.Comm | None = None
    ranks_per_solve: int = 1
    store: PathLike | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        check_count("ranks_per_solve", self.ranks_per_solve)
        self._check_switches("progress")
        self._check(_check_kind, "comm", kind=MPI.Comm, wanted="a communicator of mpi4py")
        self._check(_check_kind, "store", kind=str | os.PathLike, wanted="the path of a folder")


@dataclass(frozen=True, kw_only=True)
class Options(ReductionOptions):
    """The reduction's groups, and those of the full model and the run."""

    scheme: SchemeOptions
    loop: LoopOptions
    run: RunOptions

    def _check_tolerance(self) -> None:
        check_tolerance(self.tolerance)

    def find_dg_option(self) -> str | None:
        """An option that was given and that only the DG scheme has, if there is one."""
        chosen, defaults = self.keywords(), Options.from_keywords({}).keywords()
        given = (name for name in DG_OPTIONS.split() if chosen[name] is not defaults[name])
        return next((name for name in given if _differs(name, chosen[name], defaults[name])), None)

    def record(self) -> dict[str, Any]:
        """The options that shape a model, as JSON data."""
        record, viscosity = super().record(), self.scheme.viscosity
        for name in ("comm", "store", "progress", "petsc_options"):
            del record[name]
        kind = next(name for name, kind in VISCOSITIES.items() if isinstance(viscosity, kind))
        record["viscosity"] = {"kind": kind, **to_record(vars(viscosity))}
        return record | ({"max_minutes": None} if self.loop.max_minutes == math.inf else {})


def _differs(name: str, value: object, default: object) -> bool:
    """A viscosity counts even if it is the usual one, and PETSc's options only if there are any."""
    if name == "petsc_options":
        return bool(value)
    return default is None or name == "viscosity" or value != default


def check_samples(samples: object) -> None:
    """A number of parameters, or their table, that is not too large. The box checks the rest."""
    if isinstance(samples, numbers.Number | str):
        check_count("samples", samples, MOST_SAMPLES)
        return
    for column in samples.values() if isinstance(samples, Mapping) else [samples]:
        if length_hint(column) > MOST_SAMPLES:
            check_count("samples", length_hint(column), MOST_SAMPLES)
