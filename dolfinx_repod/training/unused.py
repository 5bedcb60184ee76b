"""Which options have no effect, for the function that takes them and beside the other options."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .options import Options

_MAP = (
    "sensor sensor_style sensor_width templates most_templates map_order map_penalty "
    "map_tolerance least_r_squared joint register"
)
_TEST_SPACE = "test_functions trust empirical_test_space"
_SAMPLING = "quadrature_tolerance empirical_quadrature"
_TRAINING = (
    f"{_MAP} {_TEST_SPACE} {_SAMPLING} samples max_samples registration solve_again modes "
    "overshoot continuous projection quadrature pod regress"
)
_SOLVES = "max_minutes max_samples solve_again overshoot guess petsc_options ranks_per_solve"


def _rules(options: Options, caller: str) -> Iterator[tuple[str, str]]:
    """Each reason, with the options and stages that it leaves unread."""
    if caller == "solve":
        yield "in solve, which runs the full model", _TRAINING
        if not options.adapts:
            yield "on a fixed mesh", "max_cells max_minutes"
        if options.mesh is not None:
            yield "in solve on your own mesh", "norms"
        return
    if caller == "snapshots":
        yield "with snapshots, since nothing is solved", _SOLVES
    if not options.registration:
        yield "with registration=False", f"{_MAP} solve_again"
    if not options.adapts:
        yield "on a fixed mesh", "max_cells overshoot"
    if options.samples is not None:
        yield "when samples are given", "max_samples"
    if options.continuous:
        yield "with continuous=True", "overshoot"
    if options.projection != "approximate":
        yield f"with projection={options.projection!r}", _TEST_SPACE
    if options.projection == "minimum_residual":
        sampled = "" if options.quadrature == "full" else "quadrature"
        yield "with projection='minimum_residual'", f"overshoot {_SAMPLING} {sampled}"
    if options.quadrature == "full":
        yield "with quadrature='full'", _SAMPLING


def find_unused(options: Options, given: Mapping[str, Any], caller: str) -> list[str]:
    """A sentence for each reason why some of the options that were `given` have no effect."""
    defaults = type(options)()
    # None asks for nothing, and so does a switch that is left off or an empty dict.
    asked = {
        name: name
        for name, value in given.items()
        if value is not None and (getattr(defaults, name) not in (False, None) or _is_set(value))
    }
    asked.update({name: f"the stage {name}" for name in options.stages})
    notes = []
    for reason, names in _rules(options, caller):
        if idle := [asked.pop(name) for name in names.split() if name in asked]:
            notes.append(f"{', '.join(idle)} {'have' if idle[1:] else 'has'} no effect {reason}")
    return notes


def _is_set(value: Any) -> bool:
    return value is not False and not (isinstance(value, Mapping) and not value)
