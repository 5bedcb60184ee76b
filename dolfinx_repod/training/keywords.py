"""Parse the keywords of `train` and `solve`: the paper's preset, and which have no effect."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping

from ..domain.problem import Problem
from ..errors import AccuracyWarning, InputError
from ..law.viscosity import PaperViscosity
from ..options import refuse_unknown
from .options import Options
from .tolerance import check_names

DEFAULTS = Options.from_keywords({}).keywords()
"""Every keyword, with its default."""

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
    "overshoot": None,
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

_MAP = (
    "sensor sensor_style sensor_width templates most_templates map_order map_penalty "
    "map_tolerance least_r_squared joint register"
)
_TEST_SPACE = "test_functions trust empirical_test_space"
_SAMPLING = "quadrature_tolerance empirical_quadrature"
_TRAINING = (
    f"{_MAP} {_TEST_SPACE} {_SAMPLING} samples max_samples registration solve_again modes "
    "continuous projection quadrature pod regress"
)
_NEWTON = "petsc_options ranks_per_solve"
_SOLVES = f"full_model max_minutes max_samples solve_again guess {_NEWTON}"


def parse_options(given: Mapping[str, object], problem: Problem, caller: str = "train") -> Options:
    """The options that were `given` to the `caller`, with a warning for any that it ignores.

    That is "train", "solve", or "snapshots" for a training on another solver's data.
    """
    given, fields = dict(given), problem.fields
    preset, chosen = given.pop("preset", None), {}
    if isinstance(preset, str) and preset == "paper":
        sizes = _PAPER_SCALAR if len(fields) == 1 else _PAPER_SYSTEM
        unmeshed = {"cells": None} if given.get("mesh") is not None else {}
        chosen = {**_PAPER, **sizes, "sensor": fields[:1], **unmeshed}
    elif preset is not None:
        raise InputError(f"the only preset is 'paper', not {preset!r}")
    refuse_unknown(given, DEFAULTS, "there is no option")
    options = Options.from_keywords({**chosen, **given})
    check_names(options.tolerance, options.outputs, problem)
    for note in _find_unused(options, given, caller):
        warnings.warn(note, AccuracyWarning, stacklevel=3)
    return options


def _rules(options: Options, caller: str) -> Iterator[tuple[str, str]]:
    """Each reason, with the options and stages that it leaves unread."""
    if options.loop.full_model == "finite_volume" and caller != "snapshots":
        scheme = "viscosity numerical_flux wave_speed" if caller == "solve" else ""
        yield "with finite volumes", f"{_NEWTON} {scheme}"
    if caller == "solve":
        yield "in solve, which runs the full model", _TRAINING
        named = options.tolerance if isinstance(options.tolerance, Mapping) else {}
        if options.outputs.keys().isdisjoint(named):
            yield "in solve, unless the tolerance names one", "outputs"
        if not options.mesh.adapts:
            yield "on a fixed mesh", "max_cells max_minutes overshoot"
        if options.mesh.mesh is not None:
            yield "in solve on your own mesh", "norms"
        return
    if caller == "snapshots":
        yield "with snapshots, since nothing is solved", _SOLVES
    if not options.map.registration:
        yield "with registration=False", f"{_MAP} solve_again"
    if not options.mesh.adapts:
        yield "on a fixed mesh", "max_cells"
    if options.loop.samples is not None:
        yield "when samples are given", "max_samples"
    if options.projection.projection != "approximate":
        yield f"with projection={options.projection.projection!r}", _TEST_SPACE
    if options.projection.projection == "minimum_residual":
        sampled = "" if options.projection.quadrature == "full" else "quadrature"
        yield "with projection='minimum_residual'", f"{_SAMPLING} {sampled}"
    if options.projection.quadrature == "full":
        yield "with quadrature='full'", _SAMPLING


def _find_unused(options: Options, given: Mapping[str, object], caller: str) -> list[str]:
    """A sentence for each reason why some of the options that were `given` have no effect."""
    # None asks for nothing, and so does a switch that is left off or an empty dict.
    asked = {
        name: name
        for name, value in given.items()
        if value is not None and (DEFAULTS[name] not in (False, None, {}) or _is_set(value))
    }
    asked.update({name: f"the stage {name}" for name in options.stages})
    notes = []
    for reason, names in _rules(options, caller):
        if idle := [asked.pop(name) for name in names.split() if name in asked]:
            notes.append(f"{', '.join(idle)} {'have' if idle[1:] else 'has'} no effect {reason}")
    return notes


def _is_set(value: object) -> bool:
    return value is not False and not (isinstance(value, Mapping) and not value)
