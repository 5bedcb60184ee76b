"""Which options a law takes that is solved on a grid."""

from __future__ import annotations

import warnings

from ...errors import AccuracyWarning, InputError, spell
from ..options import Options

_OF_DG = "degree test_functions quadrature quadrature_tolerance trust".split()
_IDLE = "scales templates most_templates norms".split()
_DEFAULTS = Options.from_keywords({}).keywords()


def is_given(options: Options, name: str) -> bool:
    value, default = options.keywords()[name], _DEFAULTS[name]
    return value is not None and (default is None or value != default)


def list_dg_options(options: Options) -> list[str]:
    """Those that were given and that only DG has, as the user wrote them."""
    refused = [options.find_dg_option(), *(name for name in _OF_DG if is_given(options, name))]
    labels = [spell(name) for name in refused if name]
    if options.loop.full_model == "dg":
        labels.append(f"{spell('full_model')}='dg'")
    return labels


def check_options(options: Options) -> None:
    """Refuse what only DG has, and warn of what a grid does not read."""
    if labels := list_dg_options(options):
        raise InputError(
            f"a law in x, y and t is solved by finite volumes, and only DG has {labels[0]}; "
            f"leave it out, and set the grid by {spell('tolerance')} or {spell('max_cells')}"
        )
    idle = [spell(name) for name in _IDLE if is_given(options, name)]
    idle += [f"the stage {name}" for name in options.stages if name != "regress"]
    if idle:
        note = f"{', '.join(idle)} {'have' if idle[1:] else 'has'} no effect in x, y and t"
        warnings.warn(note, AccuracyWarning, stacklevel=4)
