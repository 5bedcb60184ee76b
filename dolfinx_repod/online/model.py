"""The trained model that a user queries and saves."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np

from ..arguments import check_choice, check_switch, is_whole
from ..errors import AccuracyWarning, InputError, NumericalError
from ..geometry.grids.space import GridSpace
from ..geometry.triangles import dg_fields, triangle
from ..parameters.box import describe_failed_rows
from ..results.batch import SolutionBatch
from ..results.comparison import estimate_distances
from ..results.solution import Solution
from ..storage import container
from ..types import Array, Tree
from .estimator import combine_errors
from .surrogate import Coefficients, Surrogate

METHODS = ("projection", "regression", "joint")


class Model:
    """A reduced model, from `train`, `fit` or `load`. Threads may share it."""

    def __init__(self, surrogate: Surrogate) -> None:
        self._surrogate, self._problem = surrogate, surrogate.problem

    def solve(
        self,
        mu: Any,
        *,
        method: Literal["projection", "regression", "joint"] | None = None,
        modes: int | None = None,
        extrapolate: bool = False,
        on_failure: Literal["raise", "mark"] = "raise",
        precision: float | None = None,
    ) -> Solution:
        """The solution for one parameter, or for a batch.

        Args:
            mu: P numbers or a dict by name; an (n, P) array or a dict of arrays is a batch.
            method: "projection" minimises the residual, and is the default of a model from DG.
                "regression" skips that. "joint" solves for the map too.
            modes: use only the first few modes.
            extrapolate: allow parameters outside `bounds`.
            on_failure: "mark" returns NaN for the rows that fail; `solution.ok` names the others.
            precision: iterate with the exact Jacobian until a step changes the solution by less
                than this. By default the solve stops at the model's own accuracy.
        """
        surrogate, box = self._surrogate, self._problem.box
        chosen = self._choose_method(method, modes, on_failure, precision)
        check_switch("extrapolate", extrapolate)
        given, batch = box.parse(mu)
        ok = ~box.find_refused(given, extrapolate).any(axis=1)
        values = given
        if not ok.all():
            if on_failure == "raise":
                box.check(given, extrapolate, batch)
            values = np.where(ok[:, None], given, box.fitted.mean(axis=1))
        found = surrogate.solve_coefficients(values, chosen, modes, precision)
        if not found.ok.all():
            if on_failure == "raise":
                raise NumericalError(self._describe_failure(values, found, batch))
            ok &= found.ok
            found.alpha[~ok], found.a[~ok] = surrogate.training["coefficients"][0], 0.0
        estimate = partial(_estimate, self, values, found, chosen, modes)
        sensitivities = partial(_differentiate, self, values, chosen, modes, precision)
        members = SolutionBatch.of(surrogate.space, found.alpha, found.a)
        return Solution(
            self._problem,
            given,
            batch,
            members,
            ok,
            estimate,
            sensitivities,
            surrogate.estimate_shares,
        )

    def _choose_method(
        self, method: str | None, modes: Any, on_failure: str, precision: Any
    ) -> str:
        space, has_law = self._surrogate.space, self._surrogate.projection is not None
        most = space.mode_counts[0]
        check_choice("method", method, (None, *METHODS))
        check_choice("on_failure", on_failure, ("raise", "mark"))
        if method not in (None, "regression") and isinstance(space, GridSpace):
            raise InputError(
                "a model in x, y and t only regresses: its modes lie on a grid, which has no "
                "residual to project on; leave the method out"
            )
        if method not in (None, "regression") and not has_law:
            raise InputError(
                "this model only regresses: it was fitted without a law, or is too large to project"
            )
        if modes is not None and not (is_whole(modes) and 1 <= modes <= most):
            raise InputError(f"modes must be a whole number from 1 to {most}, not {modes!r}")
        if precision is not None and not (
            isinstance(precision, float | np.floating) and 0 < precision < np.inf
        ):
            raise InputError(f"precision must be a small positive number, not {precision!r}")
        method = method or self._surrogate.method
        if precision is not None and method == "regression":
            note = "precision has no effect on a regression, which does not iterate"
            warnings.warn(note, AccuracyWarning, stacklevel=3)
        return method

    def _describe_failure(self, mu: Array, found: Coefficients, batch: bool) -> str:
        first = int(np.argmin(found.ok))
        what = "the map folds" if found.folded[first] else "the reduced solve did not converge"
        cause = f"{what} for {self._problem.box.describe(mu[first])}"
        return describe_failed_rows(~found.ok, cause) if batch else cause

    def save(self, path: container.PathLike) -> None:
        """Write one HDF5 file. A failure leaves an older file whole."""
        container.write(path, self._surrogate.to_tree())

    def to_pymor(
        self,
        output: Callable[[Solution], Any] | None = None,
        *,
        grid: tuple[int, int] = (200, 100),
        modes: int | None = None,
        **options: Any,
    ) -> Any:
        """This model as a pyMOR `Model`, with a `reductor` and a `full_order(law or function)`.

        `output` is a function of a solution. Solutions are compared at the cell centres of `grid`.
        `modes` and the other options are those of `solve`.
        """
        from ..bindings.pymor_models import ReducedModel

        return ReducedModel(self, output, grid, options, modes)

    @property
    def parameters(self) -> tuple[str, ...]:
        return self._problem.box.names

    @property
    def bounds(self) -> Array:
        """(P, 2)."""
        return self._problem.box.bounds.copy()

    @property
    def fields(self) -> tuple[str, ...]:
        return self._problem.fields

    @property
    def domain(self) -> Array:
        """(axes, 2): the ranges of those of x, y and t that the model has.

        For a shape they hold it at every parameter.
        """
        domain = self._problem.domain
        return domain.bounds[: len(domain.axes)].copy()

    @property
    def nodes(self) -> Array:
        """The reference mesh, laid out as `Solution.nodes`; in (x, y, t) a grid (nx, ny, nt, 3).

        A shape is that of the middle of the parameters' ranges.
        """
        space, domain, box = self._surrogate.space, self._problem.domain, self._problem.box
        if isinstance(space, GridSpace):
            return domain.from_unit(np.stack(np.meshgrid(*space.lines, indexing="ij"), axis=-1))
        unit = space.mesh.positions(triangle.nodes(space.degree))
        middle = box.from_unit(np.full(len(box), 0.5))
        return domain.from_unit(unit, middle)[..., : len(domain.axes)]

    @property
    def modes(self) -> Array:
        """The solution's modes at the `nodes`: (N, cells, nodes, fields), or on their grid."""
        space = self._surrogate.space
        if isinstance(space, GridSpace):
            return np.array([space.tabulate_reference(e) for e in np.eye(space.mode_counts[0])])
        nodal = dg_fields.evaluate_local(space.modes, triangle.nodes(space.degree))
        return np.moveaxis(nodal, -1, 0) * space.scales

    @property
    def map_modes(self) -> Array:
        """The displacement's modes, as Legendre coefficients (M, 2, order, order).

        They are Fourier's along a periodic axis, and B-splines' (M, 3, ·, ·, ·) in (x, y, t).
        """
        return self._surrogate.space.map_modes.copy()

    @property
    def sampled_cells(self) -> Array:
        """The cells that a projected query visits."""
        projection = self._surrogate.projection
        return np.zeros(0, dtype=int) if projection is None else projection.residual.cells.copy()

    @property
    def training(self) -> dict[str, Array]:
        """The "samples", their "coefficients" and "map_coefficients", and both "eigenvalues"."""
        return copy.deepcopy(self._surrogate.training)

    @property
    def info(self) -> dict[str, Any]:
        """The "versions", "settings" and "validation" that made the model."""
        return copy.deepcopy(self._surrogate.record)

    def __str__(self) -> str:
        from .summary import summarise_model

        return summarise_model(self._surrogate)

    def __repr__(self) -> str:
        return f"<Model of {', '.join(self.fields)} in {', '.join(self.parameters)}>"

    def __reduce__(self) -> tuple[Any, tuple[Tree]]:
        return _rebuilt, (self._surrogate.to_tree(),)


def _rebuilt(tree: Tree) -> Model:
    return Model(Surrogate.from_tree(tree))


def _estimate(
    model: Model, mu: Array, found: Coefficients, method: str, modes: int | None
) -> Array:
    surrogate, unit = model._surrogate, model._problem.box.to_unit(mu)
    result = surrogate.estimator(mu, unit, found.alpha, found.a, method == "regression")
    if modes is None or modes == found.alpha.shape[1]:
        return result
    # The estimator was calibrated with every mode, and what the others add can be measured.
    whole = surrogate.solve_coefficients(mu, method)
    ok = found.ok & whole.ok
    lost = estimate_distances(surrogate.space, *((c.alpha[ok], c.a[ok]) for c in (found, whole)))
    result[ok] = combine_errors(_estimate(model, mu, whole, method, None)[ok], lost)
    return result


def _differentiate(model: Model, *arguments: Any) -> tuple[Array, Array]:
    return model._surrogate.differentiate(*arguments)


def load(path: container.PathLike) -> Model:
    """Open a saved model. This needs no dolfinx, and runs no code from the file."""
    tree = container.read(path)
    try:
        _check_finite(tree)
        return _rebuilt(tree)
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{path} is not a valid model file: {reason}") from error


def _check_finite(tree: Tree) -> None:
    for name, value in tree.items():
        if isinstance(value, dict):
            _check_finite(value)
        elif not isinstance(value, str) and name != "constants" and not np.isfinite(value).all():
            raise InputError(f"its {name} are not finite")
