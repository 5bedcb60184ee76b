"""Give a regressing model its projection: test functions, sampled cells and a regressed Jacobian."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..numerics import dg
from ..numerics.regression import regress
from ..numerics.types import Array
from ..online.assembly import assemble
from ..online.dual import DualResidual
from ..online.projection import Projection
from ..online.residual import Residual
from ..online.surrogate import Surrogate
from ..online.terms import Terms
from . import designs
from .registration import Mapper, in_turn
from .settings import Settings
from .surrogates import step_sizes

_MOST_SAMPLED = 0.1
_SPRING = 0.02
"""The spring on a map coefficient, as a share of the residual's sensitivity to it."""


def dual_residual(surrogate: Surrogate, terms: Terms, settings: Settings) -> DualResidual:
    """The whole residual of the model's members, in the norm that the settings name."""
    norm = np.ones(2 + terms.fields)
    if settings.norms == "physical":
        norm = np.r_[np.diff(surrogate.problem.domain).ravel() ** -2.0, surrogate.space.scales]
    return DualResidual(terms, surrogate.space, norm)


def projected(
    surrogate: Surrogate,
    dual: DualResidual,
    settings: Settings,
    accuracy: float,
    mapper: Mapper = in_turn,
) -> Surrogate:
    """The model with a projection that adds an error of about `accuracy` to full quadrature's."""
    return _Projector(surrogate, dual, settings, accuracy, mapper).build()


class _Projector:
    def __init__(
        self,
        surrogate: Surrogate,
        dual: DualResidual,
        settings: Settings,
        accuracy: float,
        mapper: Mapper,
    ) -> None:
        self.surrogate, self.dual, self.settings = surrogate, dual, settings
        self.accuracy, self.mapper = accuracy, mapper
        self.space, self.box = surrogate.space, surrogate.problem.box
        self.sizes = step_sizes(surrogate)
        self.modes = self.space.modes.shape[-1]
        self.joint = settings.joint and len(self.space.map_modes) > 0
        self.stiffness = np.zeros(len(self.space.map_modes)) if settings.joint else None
        self.whole = (
            assemble(dual.terms, self.space, None, None, True)
            if settings.continuous
            else dual.whole
        )

    def build(self) -> Surrogate:
        settings = self.settings
        if self.joint:
            slopes = self._at_snapshot(0)[1][:, self.modes :]
            self.stiffness = _SPRING * np.sqrt((slopes * self.dual.riesz(slopes)).sum(axis=0))
        if settings.projection == "minimum_residual":
            return self._model(self.dual)
        self.tests = self.space.modes if settings.projection == "galerkin" else self._test_space()
        if settings.quadrature == "full":
            return self._sampled(None)
        solve = settings.stage("empirical_quadrature")
        constraints = self._constraints()
        if settings.quadrature == "paper" or settings.quadrature_tolerance:
            return self._sampled(
                solve(constraints, tolerance=settings.quadrature_tolerance or 1e-4)
            )
        return self._fewest_cells(constraints)

    def _model(self, residual: Residual | DualResidual) -> Surrogate:
        projection = Projection(residual, self.sizes, self.accuracy, None, self.stiffness)
        return replace(self.surrogate, projection=projection)

    def _sampled(self, weights: Array | None) -> Surrogate:
        terms, continuous = self.dual.terms, self.settings.continuous
        return self._model(assemble(terms, self.space, self.tests, weights, continuous))

    def _linearised(self, mu: Array, alpha: Array, a: Array) -> tuple[Array, Array]:
        """The whole residual (rows,) and its Jacobian (rows, K); zero outside the flux's domain."""
        with np.errstate(all="ignore"):
            parts = self.whole.at(mu[None], a[None]).linearised(alpha[None], self.joint)
        values, slopes = (np.nan_to_num(part[0], nan=0.0, posinf=0.0, neginf=0.0) for part in parts)
        return values, slopes

    def _at_snapshot(self, row: int) -> tuple[Array, Array]:
        names = ("samples", "coefficients", "map_coefficients")
        return self._linearised(*(self.surrogate.training[name][row] for name in names))

    def _test_space(self) -> Array:
        unknowns = len(self.sizes) if self.joint else self.modes
        count = max(self.settings.test_functions or 2 * unknowns, unknowns)
        rows = range(len(self.surrogate.training["samples"]))
        scale = 1 / self.sizes[:unknowns] if self.joint else 1.0
        duals = (self._at_snapshot(row)[1] * scale for row in rows)
        tests = self.settings.stage("empirical_test_space")(duals, self.dual.product, count)
        tests = tests.reshape(*self.space.modes.shape[:-1], -1)
        return dg.made_continuous(self.space.mesh, tests) if self.settings.continuous else tests

    def _by_cell(self, left: Array, right: Array) -> Array:
        """Each cell's part of leftᵀ right, with the cells last."""
        cells = len(self.space.mesh)
        parts = left.reshape(cells, -1, left.shape[1]).swapaxes(1, 2) @ right.reshape(
            cells, -1, right.shape[1]
        )
        return parts.reshape(cells, -1).T

    def _paper_rows(self, row: int) -> Array:
        """Jᵀ R at a snapshot's projection."""
        values, slopes = self._at_snapshot(row)
        tests = self.tests.reshape(len(values), -1)
        return self._by_cell(tests @ (tests.T @ slopes), values[:, None])

    def _error_rows(self, seed: int, unit: Array) -> Array:
        """The error that leaving out a cell makes in the minimum, and in a step towards it."""
        alpha, a = self.surrogate.state_fit(unit[None])[0], self.surrogate.map_fit(unit[None])[0]
        values, slopes = self._linearised(self.box.from_unit(unit), alpha, a)
        tests, sizes = self.tests.reshape(len(values), -1), self.sizes[: slopes.shape[1]]
        reduced = tests.T @ slopes
        if self.joint:
            springs = np.diag(np.r_[np.zeros(self.modes), self.stiffness])
            reduced = np.vstack([reduced, springs])
        inverse = np.linalg.pinv(reduced / sizes)[:, : tests.shape[1]]
        step = inverse @ (tests.T @ values)
        left = values - slopes @ (step / sizes)
        length = max(np.linalg.norm(step), 3 * self.accuracy) / np.sqrt(len(sizes))
        probes = np.random.default_rng(seed).choice([-length, length], (len(sizes), 2))
        directions = np.column_stack([left, slopes @ (probes / sizes[:, None])])
        tilt = self._by_cell(slopes / sizes, tests @ (tests.T @ left[:, None]))
        return np.vstack([self._by_cell(tests @ inverse.T, directions), inverse @ inverse.T @ tilt])

    def _constraints(self) -> Array:
        if self.settings.quadrature == "paper":
            rows = self.mapper(self._paper_rows, range(len(self.surrogate.training["samples"])))
        else:
            unit = designs.scattered(16 + 8 * len(self.box), len(self.box), 4, margin=0.08)
            rows = self.mapper(lambda k: self._error_rows(k, unit[k]), range(len(unit)))
        matrix = np.vstack(rows)
        share = 1.0 if self.settings.quadrature == "paper" else 0.02
        return np.vstack(
            [share * np.linalg.norm(matrix.sum(axis=1)) * self.space.mesh.areas, matrix]
        )

    def _fewest_cells(self, constraints: Array) -> Surrogate:
        """The fewest cells that reproduce full quadrature at other parameters, and never fail."""
        method = "joint" if self.joint else "projection"
        mu = self.box.from_unit(designs.scattered(12, len(self.box), 5, margin=0.03))
        everywhere = self.box.from_unit(designs.everywhere(100, len(self.box)))
        full = self._sampled(None)
        solved = self.mapper(lambda k: full.coefficients(mu[k, None], method), range(len(mu)))
        wanted = np.vstack([np.hstack([one.alpha, one.a]) for one in solved])

        def miss(model: Surrogate) -> float:
            found = model.coefficients(mu, method)
            gaps = np.linalg.norm((np.hstack([found.alpha, found.a]) - wanted) * self.sizes, axis=1)
            return float(np.nan_to_num(gaps.mean(), nan=1.0))

        def failures(model: Surrogate) -> int:
            return np.count_nonzero(~model.coefficients(everywhere, method).ok)

        most = max(int(_MOST_SAMPLED * len(self.space.mesh)), 2 * self.modes)
        tried, count = [], min(most, 2 * self.modes + 8)
        while True:
            weights = self.settings.stage("empirical_quadrature")(
                constraints, tolerance=1e-6, most=count
            )
            exact = self._sampled(weights)
            for model in (self._with_inverse(exact), exact):
                error = miss(model)
                if error <= self.accuracy and not failures(model):
                    return model
                tried.append((error * (1.25 if model is exact else 1.0), len(tried), model))
            if count == most:
                break
            count = min(most, int(1.4 * count))
        # None is close enough: the smallest of those that are about as good as the best.
        least = min(error for error, *_ in tried)
        ranked = sorted(tried, key=lambda entry: (max(entry[0], 1.2 * least), entry[1]))
        return min((model for *_, model in ranked[:4]), key=failures)

    def _with_inverse(self, model: Surrogate) -> Surrogate:
        assert model.projection is not None
        unit = np.unique(designs.scattered(16 + 10 * len(self.box), len(self.box), 6, 0.1), axis=0)
        query = model.projection.residual.at(self.box.from_unit(unit), model.map_fit(unit))
        with np.errstate(all="ignore"):
            slopes = query.linearised(model.state_fit(unit))[1] / self.sizes[: self.modes]
        if not np.isfinite(slopes).all():
            return model
        inverses = np.linalg.pinv(slopes)
        fit = regress(unit, inverses.reshape(len(unit), -1))
        unscale = 1 / np.repeat(self.sizes[: self.modes], inverses.shape[2])
        fit = replace(fit, weights=fit.weights * unscale, misses=fit.misses[:0])
        return replace(model, projection=replace(model.projection, inverse=fit))
