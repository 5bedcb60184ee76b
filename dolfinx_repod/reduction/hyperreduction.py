"""Hyper-reduction: the test space, the Tikhonov weights and the quadrature of the online solve.

Equation numbers are those of Taddei and Zhang (2020). A query solves

    min over α of  ‖Σₖ ρₖ rₖ(α)‖² + Σₙ wₙ² (αₙ - α̂ₙ)²,

where rₖ (J,) is cell k's part of the residual against the test functions of Algorithm 3, and α̂ is
the regressed guess. With w = 0 this is the paper's (32b). The options also give Galerkin projection
(29), minimum residual (30), and full quadrature (31), in which every ρₖ is 1.

The weights ρ solve (36), Gρ ≈ G·1, where column k of G is what cell k contributes. Its first row is
the area constraint (34). With quadrature="paper" the others are (35), Aᵀrₖ at each snapshot, where
A = Σₖ Aₖ and Aₖ = ∂rₖ/∂α.

The default rows are ours, and constrain the error in the coefficients itself. Measure α in units of
the relative L¹ change that it makes, and linearise at α̂, at parameters scattered over the box. Let
H = AᵀA + diag(w²), and let r* = Σₖ r*ₖ be the residual left after one Gauss-Newton step. The
minimum satisfies Aᵀr* + w²(α - α̂) = 0, so to first order the quadrature moves it by

    δα = -Σₖ (ρₖ - 1) (H⁻¹Aᵀ r*ₖ + H⁻¹Aₖᵀ r*).

A step p towards it, taken with the exact pseudo-inverse, errs by Σₖ (ρₖ - 1) H⁻¹Aᵀ Aₖ p.
So each parameter gives G these blocks of rows, with two random vectors p:

    H⁻¹Aᵀ r*ₖ,    H⁻¹Aᵀ Aₖ p,    H⁻¹Aₖᵀ r*.

So G(ρ - 1) is in units of the solution's error. (35) is the first block without the factor H⁻¹.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..online.projection import Projection
from ..online.residual.assembly import assemble
from ..online.residual.dual import DualResidual
from ..online.residual.reduced import Residual
from ..online.residual.terms import Terms
from ..online.surrogate import Surrogate
from ..parallel import ParallelMap, map_serially
from ..parameters import designs
from ..parameters.regression import regress
from ..spaces.triangles import dg_fields
from ..types import Array
from .basis import measure_coefficient_scales
from .options import ProjectionOptions

_MOST_SAMPLED = 0.1
"""The largest share of the cells that the search samples, which bounds the cost of a query."""
_TESTS_PER_UNKNOWN = 2
"""The default J / N, as in the paper's section 5. More test functions come closer to minimum
residual, and need more cells.
"""
_TEST_SAMPLES = 32
"""Of more snapshots, only some make the test space: each costs a whole Jacobian, on every rank."""
_PAPER_TOLERANCE, _SEARCH_TOLERANCE = 1e-3, 1e-6
"""Of (36): the default with the paper's rows, and one so tight that the count of cells decides."""
_NOISE_SAMPLES = 6
"""Parameters at which σ is measured. It is only a scale, so few will do."""
_LEAST_GUESS_ERROR = 0.1
"""This share of the accuracy is added to each eₙ, so that no Tikhonov weight is infinite."""
_SHORTEST_PROBE = 3
"""The least length of p, in accuracies, so that A is constrained even where the guess is exact."""
_AREA_WEIGHT = 0.02
"""The area's row against all of ours. It is small, since the area is no error of the solution."""
_ROW_DESIGN, _INVERSE_DESIGN = (16, 8, 0.08), (16, 10, 0.1)
"""The parameters for G and for the regressed inverse: a count, a further count per dimension, and
the margin that puts some on the faces of the box. More generalise better, and cost a Jacobian each.
"""
_MOST_ENTRIES, _FEWEST_ROW_SAMPLES = 12_000_000, 6
"""G is held several times over, so a large model takes it from fewer parameters."""
_GAP_SAMPLES, _GAP_MARGIN, _FAILURE_SAMPLES = 12, 0.03, 100
"""Parameters that compare a rule with full quadrature, which is slow, and that seek failures."""
_CELLS_PER_MODE, _SPARE_CELLS, _CELL_GROWTH = 2, 8, 1.4
"""The first rule's cells, and their growth. Slower growth finds a smaller rule, in more tries."""
_LOST_CORRECTION = 0.2
"""The quadrature may lose this share of what the projection gains over the regression."""
_EARLY_STOP = 4
"""The first try stops at steps of this many accuracies, since a step exceeds the error left."""


def build_dual_residual(
    surrogate: Surrogate, terms: Terms, options: ProjectionOptions
) -> DualResidual:
    """The whole residual of the model's members, in the norm that the options name."""
    norm = np.ones(2 + terms.fields)
    if options.norms == "physical":
        norm = np.r_[surrogate.problem.domain.lengths**-2.0, surrogate.triangles.scales]
    return DualResidual(terms, surrogate.triangles, norm)


def split_by_cell(left: Array, right: Array, cells: int) -> Array:
    """Each cell's part of leftᵀ right, for whole DG vectors in columns: (entries, cells)."""
    left, right = (part.reshape(cells, -1, part.shape[1]) for part in (left, right))
    return (left.swapaxes(1, 2) @ right).reshape(cells, -1).T


def hyperreduce(
    surrogate: Surrogate,
    dual: DualResidual,
    options: ProjectionOptions,
    accuracy: float,
    mapper: ParallelMap = map_serially,
    search: bool = True,
) -> Surrogate:
    """The model with a projection that adds an error of about `accuracy` to full quadrature's."""
    return _Hyperreducer(surrogate, dual, options, accuracy, mapper).build(search)


class _Hyperreducer:
    def __init__(
        self,
        surrogate: Surrogate,
        dual: DualResidual,
        options: ProjectionOptions,
        accuracy: float,
        mapper: ParallelMap,
    ) -> None:
        self.surrogate, self.dual, self.options = surrogate, dual, options
        self.accuracy, self.mapper = accuracy, mapper
        self.space, self.box = surrogate.triangles, surrogate.problem.box
        self.sizes = measure_coefficient_scales(surrogate)
        self.modes, self.cells = self.space.modes.shape[-1], len(self.space.mesh)
        self.joint = options.joint and len(self.space.map_modes) > 0
        self.unknowns = len(self.sizes) if self.joint else self.modes
        self.whole = dual.whole
        if options.continuous:
            self.whole = assemble(dual.terms, self.space, None, None, continuous=True)

    def build(self, search: bool) -> Surrogate:
        options = self.options
        if options.projection != "minimum_residual":
            galerkin = options.projection == "galerkin"
            self.tests = self.space.modes if galerkin else self._test_space()
        self.tikhonov_weights = self._weigh_guess()
        if options.projection == "minimum_residual":
            return self._model(self.dual)
        if options.quadrature == "full":
            return self._assemble_on(None)
        constraints = self._constraints()
        if options.quadrature == "paper" or options.quadrature_tolerance:
            tolerance = options.quadrature_tolerance or _PAPER_TOLERANCE
            return self._assemble_on(options.empirical_quadrature(constraints, tolerance=tolerance))
        if not search:
            model = self._sample(constraints, 2 * _CELLS_PER_MODE * self.modes + _SPARE_CELLS)
            return next(self._with_inverse(model), model)
        return self._fewest_cells(constraints)

    def _scatter(self, design: tuple[int, int, float], seed: int) -> Array:
        count, per_dimension, margin = design
        dimensions = len(self.box)
        return designs.scatter_points(count + per_dimension * dimensions, dimensions, seed, margin)

    def _model(self, residual: Residual | DualResidual) -> Surrogate:
        projection = Projection(residual, self.sizes, self.accuracy, self.tikhonov_weights)
        return replace(self.surrogate, projection=projection)

    def _assemble_on(self, weights: Array | None) -> Surrogate:
        terms, continuous = self.dual.terms, self.options.continuous
        return self._model(assemble(terms, self.space, self.tests, weights, continuous))

    def _linearise(self, mu: Array, alpha: Array, a: Array) -> tuple[Array, Array]:
        """The whole residual (rows,) and its Jacobian (rows, K); zero outside the flux's domain."""
        with np.errstate(all="ignore"):
            parts = self.whole.at(mu[None], a[None]).linearise(alpha[None], self.joint)
        values, jacobian = (
            np.nan_to_num(part[0], nan=0.0, posinf=0.0, neginf=0.0) for part in parts
        )
        return values, jacobian

    def _at_snapshot(self, row: int) -> tuple[Array, Array]:
        names = ("samples", "coefficients", "map_coefficients")
        return self._linearise(*(self.surrogate.training[name][row] for name in names))

    def _at_guess(self, unit: Array) -> tuple[Array, Array]:
        alpha, a = self.surrogate.state_fit(unit[None])[0], self.surrogate.map_fit(unit[None])[0]
        return self._linearise(self.box.from_unit(unit), alpha, a)

    def _test_space(self) -> Array:
        count = max(
            self.options.test_functions or _TESTS_PER_UNKNOWN * self.unknowns, self.unknowns
        )
        rows = range(len(self.surrogate.training["samples"]))
        if self.options.quadrature != "paper":
            rows = rows[:: 1 + len(rows) // _TEST_SAMPLES]
        scale = 1 / self.sizes if self.joint else 1.0
        duals = (self._at_snapshot(row)[1] * scale for row in rows)
        tests = self.options.empirical_test_space(duals, self.dual.product, count)
        tests = tests.reshape(*self.space.modes.shape[:-1], -1)
        return (
            dg_fields.make_continuous(self.space.mesh, tests) if self.options.continuous else tests
        )

    def _weigh_guess(self) -> Array:
        """The Tikhonov weights wₙ = trust · σ / eₙ, one for each unknown.

        eₙ is the median leave-one-out error of the guess α̂ₙ. σ² is the variance of a tested
        residual that no α removes, plus that at the snapshots' own coefficients. If both errors
        were independent noise, the minimum would be the best linear blend of projection and
        regression.
        """
        trust, fits = self.options.trust, (self.surrogate.state_fit, self.surrogate.map_fit)
        if not trust or self.options.projection != "approximate":
            return np.zeros(self.unknowns)
        tests = self.tests.reshape(-1, self.tests.shape[-1])

        def measure_leftover(unit: Array) -> float:
            values, jacobian = (tests.T @ part for part in self._at_guess(unit))
            left = values - jacobian @ np.linalg.lstsq(jacobian, values, rcond=None)[0]
            return float(left @ left / max(1, tests.shape[1] - self.unknowns))

        def measure_truncation(row: int) -> float:
            names = ("samples", "map_coefficients", "coefficients")
            mu, a, alpha = (self.surrogate.training[name][row, None] for name in names)
            values = np.nan_to_num(self.whole.at(mu, a)(alpha)[0]) @ tests
            return float(values @ values / self.unknowns)

        rows = range(len(self.surrogate.training["samples"]))
        unseen = list(designs.scatter_points(_NOISE_SAMPLES, len(self.box), 9))
        noise = np.sqrt(
            np.mean(self.mapper(measure_leftover, unseen))
            + np.mean(self.mapper(measure_truncation, rows))
        )
        guess_errors = np.concatenate(
            [np.median(np.abs(fit.leave_one_out_errors), axis=0) for fit in fits]
        )
        # The map's own error is small, but moving it can also make up for all that the modes miss.
        missed = np.linalg.norm((guess_errors * self.sizes)[: self.modes])
        guess_errors[self.modes :] += missed / self.sizes[self.modes :]
        least = _LEAST_GUESS_ERROR * self.accuracy / self.sizes
        return (trust * noise / (guess_errors + least))[: self.unknowns]

    def _paper_rows(self, row: int) -> Array:
        """The rows (35), Aᵀrₖ, at the coefficients of one snapshot: (K, cells) for K unknowns."""
        values, jacobian = self._at_snapshot(row)
        tests = self.tests.reshape(len(values), -1)
        return split_by_cell(tests @ (tests.T @ jacobian), values[:, None], self.cells)

    def _error_rows(self, seed: int, unit: Array) -> Array:
        """The module's three blocks of rows at one point `unit` (P,): (4 K, cells).

        `inverse` is H⁻¹Aᵀ, `both @ both.T` is H⁻¹, and `left` is r* before it is tested.
        """
        values, jacobian = self._at_guess(unit)
        tests, sizes = self.tests.reshape(len(values), -1), self.sizes[: self.unknowns]
        jacobian /= sizes
        both = np.linalg.pinv(
            np.vstack([tests.T @ jacobian, np.diag(self.tikhonov_weights / sizes)])
        )
        inverse = both[:, : tests.shape[1]]
        step = inverse @ (tests.T @ values)
        left = values - jacobian @ step
        length = max(np.linalg.norm(step), _SHORTEST_PROBE * self.accuracy) / np.sqrt(len(sizes))
        probes = np.random.default_rng(seed).choice([-length, length], (len(sizes), 2))
        step_change = split_by_cell(
            tests @ inverse.T, np.column_stack([left, jacobian @ probes]), self.cells
        )
        gradient_change = split_by_cell(jacobian, tests @ (tests.T @ left[:, None]), self.cells)
        return np.vstack([step_change, both @ both.T @ gradient_change])

    def _constraints(self) -> Array:
        """G of (36): (rows, cells)."""
        if self.options.quadrature == "paper":
            rows = self.mapper(self._paper_rows, range(len(self.surrogate.training["samples"])))
        else:
            unit = self._scatter(_ROW_DESIGN, seed=4)
            unit = unit[
                : max(_FEWEST_ROW_SAMPLES, _MOST_ENTRIES // (4 * self.unknowns * self.cells))
            ]
            rows = self.mapper(lambda k: self._error_rows(k, unit[k]), range(len(unit)))
        matrix = np.vstack(rows)
        share = 1.0 if self.options.quadrature == "paper" else _AREA_WEIGHT
        constant = share * np.linalg.norm(matrix.sum(axis=1)) * self.space.mesh.shares
        return np.vstack([constant, matrix])

    def _candidates(self, constraints: Array) -> Iterator[Surrogate]:
        """Models on ever more cells with a regressed Jacobian, and then with the exact one."""
        most = max(int(_MOST_SAMPLED * self.cells), _CELLS_PER_MODE * self.modes)
        count = _CELLS_PER_MODE * self.modes + _SPARE_CELLS
        exact: list[Surrogate] = []
        while not exact or count / _CELL_GROWTH < most:
            exact.append(self._sample(constraints, min(count, most)))
            yield from self._with_inverse(exact[-1])
            count = int(_CELL_GROWTH * count) + 1
        yield from exact

    def _sample(self, constraints: Array, count: int) -> Surrogate:
        stage = self.options.empirical_quadrature
        return self._assemble_on(stage(constraints, tolerance=_SEARCH_TOLERANCE, most=count))

    def _fewest_cells(self, constraints: Array) -> Surrogate:
        """The cheapest model that matches full quadrature at other parameters, and never fails.

        If there is none, it is the one with the most cells.
        """
        method = "joint" if self.joint else "projection"
        mu = self.box.from_unit(designs.scatter_points(_GAP_SAMPLES, len(self.box), 5, _GAP_MARGIN))
        everywhere = self.box.from_unit(designs.cover_box(_FAILURE_SAMPLES, len(self.box)))
        full = self._assemble_on(None)
        solved = self.mapper(lambda k: full.solve_coefficients(mu[k, None], method), range(len(mu)))
        wanted = np.vstack([np.hstack([one.alpha, one.a]) for one in solved])

        def measure_gap(model: Surrogate, method: str) -> float:
            sampled = model.solve_coefficients(mu, method)
            gaps = np.linalg.norm(
                (np.hstack([sampled.alpha, sampled.a]) - wanted) * self.sizes, axis=1
            )
            return float(np.nan_to_num(gaps.mean(), nan=1.0))

        def count_failures(model: Surrogate) -> int:
            return int((~model.solve_coefficients(everywhere, method).ok).sum())

        enough = max(self.accuracy, _LOST_CORRECTION * measure_gap(full, "regression"))
        for model in self._candidates(constraints):
            if measure_gap(model, method) <= enough and not count_failures(model):
                break
        return model

    def _with_inverse(self, model: Surrogate) -> Iterator[Surrogate]:
        """The model with the pseudo-inverse of [A; diag(w)] regressed over the parameters.

        A query then needs no Jacobian. It is yielded twice: stopping early, and at the accuracy.
        A joint solve, or a Jacobian that is not finite, yields nothing.
        """
        assert model.projection is not None
        if self.joint:
            return
        unit = np.unique(self._scatter(_INVERSE_DESIGN, seed=6), axis=0)
        residual = model.projection.residual

        def linearise(row: Array) -> Array:
            query = residual.at(self.box.from_unit(row), model.map_fit(row))
            with np.errstate(all="ignore"):
                return query.linearise(model.state_fit(row))[1][0]

        jacobian = np.array(self.mapper(linearise, list(unit[:, None])))
        if not np.isfinite(jacobian).all():
            return
        tikhonov_weights = np.broadcast_to(
            np.diag(self.tikhonov_weights), (len(unit), self.modes, self.modes)
        )
        sizes = self.sizes[: self.modes]
        inverses = np.linalg.pinv(np.concatenate([jacobian, tikhonov_weights], axis=1) / sizes)
        fit = regress(unit, inverses.reshape(len(unit), -1))
        weights = fit.weights / np.repeat(sizes, inverses.shape[2])
        fit = replace(fit, weights=weights, leave_one_out_errors=fit.leave_one_out_errors[:0])
        for tolerance in (_EARLY_STOP * self.accuracy, self.accuracy):
            yield replace(
                model, projection=replace(model.projection, inverse=fit, tolerance=tolerance)
            )
