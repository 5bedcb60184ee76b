"""The trained model that a user queries and saves."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import check_choice, check_count, check_switch, is_whole
from ..errors import AccuracyWarning, InputError
from ..parameters.planning import suggest
from ..results.comparison import estimate_distances
from ..results.solution import Solution
from ..spaces.bounds import Coefficients
from ..storage import container
from ..types import Array, Tree
from .bounding import bound_stored
from .estimator import combine_errors
from .failures import solve_and_mark
from .surrogate import Surrogate

if TYPE_CHECKING:
    from ..bindings.pymor_models import ReducedModel
    from ..compiled.online.surrogate import CompiledSurrogate
    from ..domain.meshes.mesh import Mesh

METHODS = ("projection", "regression", "joint")
_SOLVED = np.broadcast_to(True, 1)


class Model:
    """A reduced model, from `train`, `fit` or `load`. Threads may share it."""

    def __init__(self, surrogate: Surrogate) -> None:
        self._surrogate, self._problem = surrogate, surrogate.problem
        self._usual_methods = ("regression",) if surrogate.projection is None else METHODS

    def solve(
        self,
        mu: ArrayLike | Mapping[str, ArrayLike],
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
        surrogate, problem = self._surrogate, self._problem
        is_usual = method is None or (type(method) is str and method in self._usual_methods)
        is_usual = is_usual and type(on_failure) is str and on_failure == "raise"
        if not (is_usual and modes is precision is None and extrapolate is False):
            self._check_options(method, modes, extrapolate, on_failure, precision)
        chosen, (rows, batch) = method or surrogate.method, problem.box.parse(mu)
        members = surrogate.solve_regular(rows, chosen) if modes is precision is None else None
        if members is None:
            options = (chosen, modes, precision, extrapolate, on_failure == "raise")
            values, ok, alpha, a = solve_and_mark(surrogate, rows, batch, *options)
            members = surrogate.build_members(alpha, a)
        else:
            values, ok = rows, np.ones(len(rows), bool) if batch else _SOLVED
        estimate = partial(_estimate, self, values, ok, members.alpha, members.a, chosen, modes)
        sensitivities = partial(_differentiate, self, values, chosen, modes, precision)
        shares = surrogate.estimate_shares
        return Solution(problem, rows, batch, members, ok, estimate, sensitivities, shares)

    def compile(self, threads: int = 1) -> Model:
        """This model with queries that run in machine code, and give the same answers.

        It needs Numba, and keeps the code on disk. A large batch is shared between `threads`.
        """
        check_count("threads", threads)
        compiled = _wrap_in_kernels(self._surrogate, int(threads))
        compiled.prepare()
        return Model(compiled)

    def _check_options(
        self,
        method: str | None,
        modes: int | None,
        extrapolate: bool,
        on_failure: str,
        precision: float | None,
    ) -> None:
        space, has_law = self._surrogate.space, self._surrogate.projection is not None
        most = space.mode_counts[0]
        check_choice("method", method, (None, *METHODS))
        check_choice("on_failure", on_failure, ("raise", "mark"))
        check_switch("extrapolate", extrapolate)
        if method not in (None, "regression") and not has_law:
            raise InputError(
                "this model only regresses: its modes lie on a grid, or it was fitted without a "
                "law, or is too large to project; leave the method out"
            )
        if modes is not None and not (is_whole(modes) and 1 <= modes <= most):
            raise InputError(f"modes must be a whole number from 1 to {most}, not {modes!r}")
        if precision is not None and not (
            isinstance(precision, float | np.floating) and 0 < precision < np.inf
        ):
            raise InputError(f"precision must be a small positive number, not {precision!r}")
        if precision is not None and (method or self._surrogate.method) == "regression":
            note = "precision has no effect on a regression, which does not iterate"
            warnings.warn(note, AccuracyWarning, stacklevel=3)

    def suggest(self, count: int = 1) -> Array:
        """The parameters (count, P) of the runs that would help most, the best first."""

        def estimate(mu: Array) -> Array:
            return self.solve(mu, on_failure="mark").error_estimate

        return suggest(self._problem.box, self.training["samples"], estimate, count)

    def save(self, path: container.PathLike) -> None:
        """Write one HDF5 file. A failure leaves an older file whole."""
        container.write(path, self._surrogate.to_tree(), deflate=True)

    def to_pymor(
        self,
        output: Callable[[Solution], ArrayLike] | None = None,
        *,
        grid: tuple[int, int] = (200, 100),
        modes: int | None = None,
        **options: object,
    ) -> ReducedModel:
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
    def mesh(self) -> Mesh:
        """The mesh that it was fitted on; if that moves, for the middle of the ranges."""
        return self._problem.domain.deform(self._problem.box.centre).mesh

    @property
    def nodes(self) -> Array:
        """The reference mesh, laid out as `Solution.nodes`; in (x, y, t) a grid (nx, ny, nt, 3).

        A shape is that of the middle of the parameters' ranges.
        """
        space, domain, box = self._surrogate.space, self._problem.domain, self._problem.box
        unit = space.move_nodes(np.zeros((1, space.mode_counts[1])))[0]
        middle = box.from_unit(np.full(len(box), 0.5))
        return domain.from_unit(unit, middle)[..., : len(domain.axes)]

    @property
    def modes(self) -> Array:
        """The solution's modes at the `nodes`: (N, cells, nodes, fields), or on their grid."""
        space = self._surrogate.space
        return space.limit(Coefficients.of_one_run(), None).tabulate_nodes(
            np.eye(space.mode_counts[0])
        )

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
    def info(self) -> Tree:
        """The "versions", "settings" and "validation" that made the model."""
        return copy.deepcopy(self._surrogate.record)

    def __str__(self) -> str:
        from .summary import summarise_model

        return summarise_model(self._surrogate)

    def __repr__(self) -> str:
        return f"<Model of {', '.join(self.fields)} in {', '.join(self.parameters)}>"

    def __reduce__(self) -> tuple[Callable[..., Model], tuple[Tree, int]]:
        return _rebuilt, (self._surrogate.to_tree(), getattr(self._surrogate, "threads", 0))


def _rebuilt(tree: Tree, threads: int = 0) -> Model:
    """With `threads` it is a compiled model, which loads its kernels when it first needs them.

    Users' pickles name this function and its module, so neither may move.
    """
    surrogate = Surrogate.from_tree(tree)
    surrogate = surrogate if "bounded" in tree else bound_stored(surrogate)
    return Model(_wrap_in_kernels(surrogate, threads) if threads else surrogate)


def _wrap_in_kernels(surrogate: Surrogate, threads: int) -> CompiledSurrogate:
    try:
        from ..compiled.online.surrogate import CompiledSurrogate
    except ModuleNotFoundError as missing:
        raise ModuleNotFoundError(
            f"a compiled model needs Numba, and {missing.name} is not installed. "
            'Get it with: pip install "numba>=0.57,<0.69"',
            name=missing.name,
        ) from None
    return CompiledSurrogate.of(surrogate, threads)


def _estimate(
    model: Model, mu: Array, ok: Array, alpha: Array, a: Array, method: str, modes: int | None
) -> Array:
    surrogate = model._surrogate
    result = surrogate.estimate_errors(mu, alpha, a, method == "regression")
    if modes is None or modes == alpha.shape[1]:
        return result
    # The estimator was calibrated with every mode, and what the others add can be measured.
    whole = surrogate.solve_coefficients(mu, method)
    ok = ok & whole.ok
    pairs = (alpha[ok], a[ok]), (whole.alpha[ok], whole.a[ok])
    lost = estimate_distances(surrogate.problem, mu[ok], surrogate.space, *pairs)
    full = surrogate.estimate_errors(mu, whole.alpha, whole.a, method == "regression")
    result[ok] = combine_errors(full[ok], lost)
    return result


def _differentiate(
    model: Model, mu: Array, method: str, modes: int | None, precision: float | None
) -> tuple[Array, Array]:
    return model._surrogate.differentiate(mu, method, modes, precision)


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
