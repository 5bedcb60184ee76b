"""Give a regressing model its projection: test functions, sampled cells, a regressed inverse."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..dg.assembly import assemble
from ..dg.dual import DualResidual
from ..dg.residual import Residual
from ..dg.terms import Terms
from ..geometry import dg_fields
from ..online.projection import Projection
from ..online.surrogate import Surrogate
from ..parallel import ParallelMap, map_serially
from ..parameters import designs
from ..parameters.regression import regress
from ..types import Array
from .basis import measure_coefficient_scales
from .options import ProjectionOptions

_MOST_SAMPLED = 0.1


def build_dual_residual(
    surrogate: Surrogate, terms: Terms, options: ProjectionOptions
) -> DualResidual:
    """The whole residual of the model's members, in the norm that the options name."""
    norm = np.ones(2 + terms.fields)
    if options.norms == "physical":
        norm = np.r_[surrogate.problem.domain.lengths**-2.0, surrogate.space.scales]
    return DualResidual(terms, surrogate.space, norm)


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
) -> Surrogate:
    """The model with a projection that adds an error of about `accuracy` to full quadrature's."""
    return _Hyperreducer(surrogate, dual, options, accuracy, mapper).build()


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
        self.space, self.box = surrogate.space, surrogate.problem.box
        self.sizes = measure_coefficient_scales(surrogate)
        self.modes, self.cells = self.space.modes.shape[-1], len(self.space.mesh)
        self.joint = options.joint and len(self.space.map_modes) > 0
        self.unknowns = len(self.sizes) if self.joint else self.modes
        self.whole = dual.whole
        if options.continuous:
            self.whole = assemble(dual.terms, self.space, None, None, continuous=True)

    def build(self) -> Surrogate:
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
            tolerance = options.quadrature_tolerance or 1e-3
            return self._assemble_on(options.empirical_quadrature(constraints, tolerance=tolerance))
        return self._fewest_cells(constraints)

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
        count = max(self.options.test_functions or 2 * self.unknowns, self.unknowns)
        rows = range(len(self.surrogate.training["samples"]))
        scale = 1 / self.sizes if self.joint else 1.0
        duals = (self._at_snapshot(row)[1] * scale for row in rows)
        tests = self.options.empirical_test_space(duals, self.dual.product, count)
        tests = tests.reshape(*self.space.modes.shape[:-1], -1)
        return (
            dg_fields.make_continuous(self.space.mesh, tests) if self.options.continuous else tests
        )

    def _weigh_guess(self) -> Array:
        """The residual that no coefficients remove, over each coefficient's cross-validated error.

        These weights make the minimum the best linear blend of the projection and the regression.
        """
        trust, fits = self.options.trust, (self.surrogate.state_fit, self.surrogate.map_fit)
        if not trust or self.options.projection != "approximate":
            return np.zeros(self.unknowns)
        tests = self.tests.reshape(-1, self.tests.shape[-1])

        def leftover(unit: Array) -> float:
            values, jacobian = (tests.T @ part for part in self._at_guess(unit))
            left = values - jacobian @ np.linalg.lstsq(jacobian, values)[0]
            return float(left @ left / max(1, tests.shape[1] - self.unknowns))

        def truncated(row: int) -> float:
            names = ("samples", "map_coefficients", "coefficients")
            mu, a, alpha = (self.surrogate.training[name][row, None] for name in names)
            values = np.nan_to_num(self.whole.at(mu, a)(alpha)[0]) @ tests
            return float(values @ values / self.unknowns)

        rows = range(len(self.surrogate.training["samples"]))
        unseen = list(designs.scatter_points(6, len(self.box), 9))
        noise = np.sqrt(
            np.mean(self.mapper(leftover, unseen)) + np.mean(self.mapper(truncated, rows))
        )
        guess_errors = np.concatenate(
            [np.median(np.abs(fit.leave_one_out_errors), axis=0) for fit in fits]
        )
        return (trust * noise / (guess_errors + 0.1 * self.accuracy / self.sizes))[: self.unknowns]

    def _paper_rows(self, row: int) -> Array:
        """Jᵀ R at a snapshot's projection."""
        values, jacobian = self._at_snapshot(row)
        tests = self.tests.reshape(len(values), -1)
        return split_by_cell(tests @ (tests.T @ jacobian), values[:, None], self.cells)

    def _error_rows(self, seed: int, unit: Array) -> Array:
        """The error that leaving out a cell makes in the minimum, and in a step towards it."""
        values, jacobian = self._at_guess(unit)
        tests, sizes = self.tests.reshape(len(values), -1), self.sizes[: self.unknowns]
        jacobian /= sizes
        both = np.linalg.pinv(
            np.vstack([tests.T @ jacobian, np.diag(self.tikhonov_weights / sizes)])
        )
        inverse = both[:, : tests.shape[1]]
        step = inverse @ (tests.T @ values)
        left = values - jacobian @ step
        length = max(np.linalg.norm(step), 3 * self.accuracy) / np.sqrt(len(sizes))
        probes = np.random.default_rng(seed).choice([-length, length], (len(sizes), 2))
        step_change = split_by_cell(
            tests @ inverse.T, np.column_stack([left, jacobian @ probes]), self.cells
        )
        gradient_change = split_by_cell(jacobian, tests @ (tests.T @ left[:, None]), self.cells)
        return np.vstack([step_change, both @ both.T @ gradient_change])

    def _constraints(self) -> Array:
        if self.options.quadrature == "paper":
            rows = self.mapper(self._paper_rows, range(len(self.surrogate.training["samples"])))
        else:
            unit = designs.scatter_points(16 + 8 * len(self.box), len(self.box), 4, margin=0.08)
            rows = self.mapper(lambda k: self._error_rows(k, unit[k]), range(len(unit)))
        matrix = np.vstack(rows)
        share = 1.0 if self.options.quadrature == "paper" else 0.02
        constant = share * np.linalg.norm(matrix.sum(axis=1)) * self.space.mesh.areas
        return np.vstack([constant, matrix])

    def _candidates(self, constraints: Array) -> Iterator[Surrogate]:
        """Models from the cheapest on. An exact Jacobian costs about thrice the cells."""
        most = max(int(_MOST_SAMPLED * self.cells), 2 * self.modes)
        count = 2 * self.modes + 8
        exact: list[Surrogate] = []
        while not exact or count / 1.4 < most:
            stage = self.options.empirical_quadrature
            exact.append(
                self._assemble_on(stage(constraints, tolerance=1e-6, most=min(count, most)))
            )
            if not self.joint:
                yield from self._with_inverse(exact[-1])
            if len(exact) > 3:
                yield exact[-4]
            count = int(1.4 * count) + 1
        yield from exact[-3:]

    def _fewest_cells(self, constraints: Array) -> Surrogate:
        """The cheapest model that matches full quadrature at other parameters, and never fails."""
        method = "joint" if self.joint else "projection"
        mu = self.box.from_unit(designs.scatter_points(12, len(self.box), 5, margin=0.03))
        everywhere = self.box.from_unit(designs.cover_box(100, len(self.box)))
        full = self._assemble_on(None)
        solved = self.mapper(lambda k: full.solve_coefficients(mu[k, None], method), range(len(mu)))
        wanted = np.vstack([np.hstack([one.alpha, one.a]) for one in solved])

        def measure_gap(model: Surrogate, method: str) -> float:
            found = model.solve_coefficients(mu, method)
            gaps = np.linalg.norm((np.hstack([found.alpha, found.a]) - wanted) * self.sizes, axis=1)
            return float(np.nan_to_num(gaps.mean(), nan=1.0))

        def failures(model: Surrogate) -> int:
            return int((~model.solve_coefficients(everywhere, method).ok).sum())

        # Where the projection corrects much, a fifth of that correction may be lost.
        enough = max(self.accuracy, 0.2 * measure_gap(full, "regression"))
        tried = []
        for model in self._candidates(constraints):
            tried.append((measure_gap(model, method), model))
            if tried[-1][0] <= enough and not failures(model):
                return model
        least = min(error for error, _ in tried)
        ranked = sorted(tried, key=lambda entry: max(entry[0], 1.3 * least))
        return min((model for _, model in ranked[:4]), key=failures)

    def _with_inverse(self, model: Surrogate) -> Iterator[Surrogate]:
        """The model with a regressed pseudo-inverse: stopping early, and then at its accuracy."""
        assert model.projection is not None
        unit = np.unique(
            designs.scatter_points(16 + 10 * len(self.box), len(self.box), 6, 0.1), axis=0
        )
        query = model.projection.residual.at(self.box.from_unit(unit), model.map_fit(unit))
        with np.errstate(all="ignore"):
            jacobian = query.linearise(model.state_fit(unit))[1]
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
        for tolerance in (4 * self.accuracy, self.accuracy):
            yield replace(
                model, projection=replace(model.projection, inverse=fit, tolerance=tolerance)
            )
