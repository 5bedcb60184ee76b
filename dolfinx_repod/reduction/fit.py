"""A registered model from another solver's snapshots, with no law."""

from __future__ import annotations

import difflib
import json
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..errors import InputError
from ..online.estimator import Estimator
from ..online.model import Model
from ..online.summary import versions
from ..online.surrogate import Surrogate
from .dataset import Dataset, named
from .resampling import data_errors, figures, grain, registered, resampled, resolving_mesh
from .settings import Settings
from .surrogates import regressed

# Shares of the tolerance.
_MESH, _MODES = 0.6, 0.1
_NEED_A_LAW = ("projection", "test_functions", "quadrature", "quadrature_tolerance", "joint")


@dataclass(frozen=True, kw_only=True)
class FitSettings(Settings):
    """The reduction's settings, and those of the mesh that holds the data."""

    tolerance: float | None = None
    degree: int = 2
    max_cells: int = 8000

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_positive(numbers.Real, "tolerance")
        self._check_positive(numbers.Integral, "max_cells degree")
        if self.degree not in (1, 2, 3):
            raise InputError(f"degree is 1, 2 or 3, not {self.degree!r}")

    @classmethod
    def names(cls) -> list[str]:
        return [name for name in vars(cls()) if name not in _NEED_A_LAW]

    @classmethod
    def parse(cls, given: dict[str, Any]) -> FitSettings:
        for name in sorted(given.keys() - cls.names()):
            close = difflib.get_close_matches(name, cls.names(), 1)
            hint = "".join(f"; did you mean {other}?" for other in close)
            raise InputError(f"fit has no setting {name!r}{hint}")
        return cls(**given)

    def record(self) -> dict[str, Any]:
        """The settings as JSON data; a function is only named."""

        def plain(value: Any) -> Any:
            if hasattr(value, "tolist"):
                return value.tolist()
            return getattr(value, "__name__", type(value).__name__)

        chosen = {name: getattr(self, name) for name in self.names()}
        return json.loads(json.dumps(chosen, default=plain))


def fit(
    mu: Any,
    x: Any = None,
    t: Any = None,
    u: Any = None,
    *,
    y: Any = None,
    parameters: Sequence[str] | None = None,
    fields: Sequence[str] | None = None,
    domain: Any = None,
    bounds: Any = None,
    steady: bool = False,
    **settings: Any,
) -> Model:
    """Fit a model to snapshots. Its error estimate is cross-validated, so relative to the data.

    Args:
        mu: the parameters (n, P), or a dict of columns by name.
        x, t: rising coordinates, evenly spaced or not. Steady data have `y` in place of `t`.
        u: (n, nx, nt, fields), or (n, nx, nt) for one field. Or write `fit(mu, functions)`, with
            a dolfinx Function on the (x, t) rectangle, or a list of them, for each snapshot.
        parameters, fields: their names; by default mu0, mu1, … and u0, u1, …, or mu and u alone.
        domain: ((x0, x1), (t0, t1)). By default the points are taken as the centres of cells,
            unless the first and last of them are rounder numbers than those cells' faces.
        bounds: each parameter's range (P, 2); by default that of the data.
        steady: says that the second axis of the Functions is y.
        settings: those of `train` for the map and the modes, `degree`, `max_cells`, and the
            `tolerance` that mesh and modes aim for, by default about what the data's grid loses.
    """
    chosen = FitSettings.parse(settings)
    if t is not None and y is not None:
        raise InputError("give t, or y for steady data, not both")
    second = "y" if steady or y is not None else "t"
    data = named(mu, x, t if y is None else y, u, second, parameters, fields, domain, bounds)
    names = data.problem.fields
    for name in sorted(set(chosen.sensor or ()) - set(names)):
        raise InputError(f"the sensor {name!r} is none of {', '.join(names)}")
    channels = [names.index(name) for name in chosen.sensor or names]

    goal = chosen.tolerance or grain(data)
    maps = registered(data, chosen, goal, lambda row, image: image[channels])
    mesh = resolving_mesh(data, maps, chosen.degree, _MESH * goal, chosen.max_cells)
    snapshots = resampled(data, maps, mesh, chosen.degree)
    model = cross_validated(regressed(snapshots, maps, chosen, _MODES * goal), data)
    record = {**model.record, "settings": chosen.record(), "versions": versions()}
    return Model(replace(model, record=record))


def cross_validated(model: Surrogate, data: Dataset) -> Surrogate:
    """The model with an estimator: each snapshot's error when both regressions go without it."""
    alpha = model.training["coefficients"] - model.state_fit.misses
    a = model.training["map_coefficients"] - model.map_fit.misses
    errors = data_errors(data, model.space, alpha, a)
    validation = {
        "count": len(data),
        "against": "one at a time, relative to the data",
        "error": figures(errors),
    }
    return replace(model, estimator=Estimator(data.unit, errors), record={"validation": validation})
