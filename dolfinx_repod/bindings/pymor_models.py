"""A model in pyMOR's terms, with the reductor and full-order model that its error analysis needs.

rom = model.to_pymor()
reduction_error_analysis(
    rom, rom.full_order(law), rom.reductor, rom.parameter_space.sample_randomly(5),
    basis_sizes=[1, 2, 4], error_norms=[rom.reductor.l1_norm],
)
"""

from __future__ import annotations

import numbers
import re
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..domain.pixels import cell_centres
from ..errors import InputError
from ..online.interface import TrainedModel
from ..online.projection import pad_coefficients
from ..results.points import DEFAULT_COUNTS
from ..results.solution import Solution
from ..types import Array
from .derivatives import differentiate_output

try:
    import pymor
    from pymor.models import interface
    from pymor.parameters.base import Mu, ParameterSpace
    from pymor.vectorarrays.interface import VectorArray
    from pymor.vectorarrays.numpy import NumpyVectorSpace
except ModuleNotFoundError as missing:
    raise ModuleNotFoundError(
        "to_pymor needs pyMOR. Get it with: pip install pymor", name=missing.name
    ) from None

# From this version on, the vectors of an array are its columns.
if tuple(map(int, re.findall(r"\d+", pymor.__version__)[:2])) < (2025, 1):
    raise ImportError(
        f"to_pymor needs pyMOR 2025.1 or later, not {pymor.__version__}. "
        "Get it with: pip install --upgrade pymor",
        name="pymor",
    )

if TYPE_CHECKING:
    from ..law.law import Law

Output = Callable[[Solution], ArrayLike]
Options = Mapping[str, Any]
"""Keywords that are handed on to `solve`."""
Key = str | tuple[str, str, int]
"""pyMOR's name for something to compute."""


class _BaseModel(interface.Model):
    """The base of both models. Each of our parameters is one of pyMOR's, of size 1."""

    def _describe(self, model: TrainedModel, outputs: int, dimension: int) -> None:
        self.parameters_own = dict.fromkeys(model.parameters, 1)
        self.solution_space, self.dim_output = NumpyVectorSpace(dimension), outputs

    def _compute(self, quantities: set[Key], data: dict[Key, object], mu: Mu) -> None:
        values = np.array([mu[name][0] for name in self.model.parameters])  # pyMOR sorts by name
        for quantity, value in self._results(quantities, values).items():
            data[quantity] = value
            quantities.discard(quantity)
        super()._compute(quantities, data, mu)

    def _results(self, wanted: set[Key], mu: Array) -> dict[Key, object]:
        raise NotImplementedError


def _column(output: Output | None, solution: Solution) -> Array:
    return np.asarray([] if output is None else output(solution), dtype=float).reshape(-1, 1)


class ReducedModel(_BaseModel):
    """What `Model.to_pymor` returns. Its state is the modes' coefficients, and then the map's.

    If the model has a background, the parameters come last, since the fields depend on them too.
    Its error estimate is absolute, in the reductor's `l1_norm`, as pyMOR's effectivities assume.
    `output_d_mu` and `solve_d_mu` give the derivatives of the output and of the state.
    """

    def __init__(
        self,
        model: TrainedModel,
        functional: Output | None,
        grid: tuple[int, ...],
        options: Options,
        modes: int | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(name=name)
        axes = len(model.domain)
        if isinstance(grid, tuple) and grid == DEFAULT_COUNTS[2]:  # the default of `to_pymor`
            grid = DEFAULT_COUNTS[axes]
        if np.shape(grid) != (axes,) or not all(
            isinstance(count, numbers.Integral) and count > 0 for count in grid
        ):
            raise InputError(f"grid must be a positive whole number for each axis, not {grid!r}")
        if functional is not None and not callable(functional):
            raise InputError("output must be a function of a solution")
        self.model, self.functional, self.grid, self.options = model, functional, grid, options
        # pyMOR's analysis starts from an empty basis, which we answer with zero.
        centre = model.solve(model.bounds.mean(axis=1), modes=modes or None, **options)
        self.modes = len(centre.coefficients) if modes is None else modes
        problem = model._surrogate.problem
        self.tail = len(model.parameters) * bool(problem.background or problem.decoded)
        size = self.modes + len(centre.map_coefficients) + self.tail
        self._describe(model, len(_column(functional, centre)), size)

    @property
    def parameter_space(self) -> ParameterSpace:
        return self.parameters.space(
            dict(zip(self.model.parameters, map(tuple, self.model.bounds)))
        )

    @cached_property
    def reductor(self) -> Reductor:
        return Reductor(self)

    def full_order(
        self, source: Law | Callable[..., ArrayLike], **options: object
    ) -> FullOrderModel:
        """The counterpart on the grid: a law with options for `solve`, or a function f(mu, x, t).

        The function returns the fields on the last axis, and gives the model no output.
        """
        if callable(source) and options:
            raise InputError(f"{', '.join(options)} can only be given with a law")
        return FullOrderModel(self, source, options)

    def _results(self, wanted: set[Key], mu: Array) -> dict[Key, object]:
        solve = partial(self.model.solve, modes=self.modes or 1, **self.options)
        solution = solve(mu)
        state = np.r_[
            solution.coefficients[: self.modes], solution.map_coefficients, mu[: self.tail]
        ]
        results: dict[Key, object] = {"solution": self.solution_space.from_numpy(state[:, None])}
        if "output" in wanted:
            results["output"] = _column(self.functional, solution) * (self.modes > 0)
        if "output_d_mu" in wanted:
            slopes = differentiate_output(partial(_column, self.functional), solve, solution)
            results["output_d_mu"] = interface.OutputDMuResult(
                {(name, 0): s * (self.modes > 0) for name, s in zip(self.model.parameters, slopes)}
            )
        for index, name in enumerate(self.model.parameters):
            if ("solution_d_mu", name, 0) in wanted:
                by_state, by_map = (part[0, index] for part in solution._rows.sensitivities)
                slope = np.r_[by_state[: self.modes], by_map, np.arange(self.tail) == index]
                results["solution_d_mu", name, 0] = self.solution_space.from_numpy(slope[:, None])
        if "solution_error_estimate" in wanted:
            size = self.reductor.l1_norm(self.reductor.sampled(solution, mu))
            results["solution_error_estimate"] = size * (
                solution.error_estimate if self.modes else 1.0
            )
        return results


class FullOrderModel(_BaseModel):
    """Its state is the fields at the grid's cell centres: (*grid, fields), flat."""

    def __init__(
        self,
        rom: ReducedModel,
        source: Law | Callable[..., ArrayLike],
        options: Options,
        name: str | None = None,
    ) -> None:
        super().__init__(name=name)
        self.rom, self.source, self.options, self.model = rom, source, options, rom.model
        outputs = 0 if callable(source) else rom.dim_output
        self._describe(rom.model, outputs, rom.reductor.space.dim)

    def _results(self, wanted: set[Key], mu: Array) -> dict[Key, object]:
        sampled = self.rom.reductor.sampled
        if callable(self.source):
            return {"solution": sampled(partial(self.source, mu), mu), "output": np.empty((0, 1))}
        from ..training.solve import solve  # only here, since it needs dolfinx

        named = dict(zip(self.model.parameters, mu))
        solution = solve(self.source, named, **self.options)
        return {"solution": sampled(solution, mu), "output": _column(self.rom.functional, solution)}


class Reductor:
    """Gives models with fewer modes, and takes their states to the grid.

    In a shape the grid bends with it, and the norm weighs by the areas at the middle of the
    parameters' ranges. Masked cells hold zero.
    """

    def __init__(self, rom: ReducedModel) -> None:
        self._rom = rom
        self._space = rom.model._surrogate.space
        self._shape = (*rom.grid, len(rom.model.fields))
        problem = rom.model._surrogate.problem
        self._domain = domain = problem.domain
        lines = [*map(cell_centres, rom.grid), *np.array(domain.idle_places)[:, None]]
        self._points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(*rom.grid, -1)
        sizes = domain.measure(self._points, problem.box.from_unit(np.full(len(problem.box), 0.5)))
        self.space = NumpyVectorSpace(int(np.prod(self._shape)))
        self._masked = np.isnan(
            self._space.hide(np.zeros(self._shape), np.moveaxis(self._points, -1, 0))
        )
        self.bases = {"RB": range(rom.modes)}
        self.l1_norm = _L1Norm(np.repeat(sizes / sizes.size, self._shape[-1]))

    def reduce(self, dims: int | Mapping[str, int] | None = None) -> ReducedModel:
        """The model with that many modes, or with all if it has fewer. The map keeps its own."""
        size = dims["RB"] if isinstance(dims, Mapping) else dims
        return self._rom if size is None else self._rom.with_(modes=min(int(size), self._rom.modes))

    def reconstruct(self, u: VectorArray) -> VectorArray:
        """The fields on the grid. Unlike in pyMOR's own reductors, this is not linear in `u`."""
        modes, map_modes = self._space.mode_counts
        end, points = u.dim - self._rom.tail, self._points.reshape(-1, self._points.shape[-1])
        alpha, a, mu = np.split(u.to_numpy().T, [end - map_modes, end], axis=1)
        values = self._space.tabulate(pad_coefficients(alpha, modes), a, points.T)
        values *= bool(alpha.size)  # with no modes, the limiter has nothing to lift
        if self._rom.tail and alpha.size:
            values = self._rom.model._surrogate.problem.complete(points, mu[:, None], values)
        values[:, self._masked.reshape(len(points), -1)] = 0.0
        return self.space.from_numpy(values.reshape(len(u), self.space.dim).T)

    def sampled(self, function: Callable[..., ArrayLike], mu: Array | None = None) -> VectorArray:
        """A solution, or another function of the coordinates, as a vector on the grid for `mu`."""
        if mu is None and isinstance(function, Solution):
            mu = function.mu
        points = np.moveaxis(self._domain.from_unit(self._points, mu), -1, 0)
        values = np.asarray(function(*points[: len(self._domain.axes)]), dtype=float)
        if self._shape not in (values.shape, (*values.shape, 1)):
            raise InputError(f"the function returned the shape {values.shape}, not {self._shape}")
        values = np.where(self._masked, 0.0, values.reshape(self._shape))
        return self.space.from_numpy(values.reshape(-1, 1))


class _L1Norm:
    """The integral of the fields' absolute values, summed over the fields."""

    name = "l1"

    def __init__(self, weights: Array) -> None:
        self._weights = weights

    def __call__(self, vectors: VectorArray) -> Array:
        return self._weights @ np.abs(vectors.to_numpy())
