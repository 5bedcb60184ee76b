"""A map that is regressed over the parameters, and the search for folds between its samples.

It is (26) of Taddei and Zhang (2020), and a bijection if det ∇Φ_μ > 0 everywhere, by (18).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...domain.jacobians import determinants
from ...errors import NumericalError
from ...maps.bsplines import BSplines
from ...maps.legendre import LEGENDRE, Legendre
from ...maps.protocol import Maps
from ...parameters import designs
from ...parameters.regression import Regression, regress, regress_with
from ...spaces.triangles.kinds import build_maps
from ...spaces.triangles.maps import MapSpace
from ...spaces.triangles.mesh import Mesh
from ...types import Array, Tree
from .options import MapOptions

_KINDS: dict[int, Callable[[tuple[int, ...]], Maps]] = {2: Legendre, 3: BSplines}
"""The maps for each number of axes."""
_LEAST_DETERMINANT = 0.05
"""The fitted map's determinant stays above this, so that no interpolant of it folds."""
_MOST_WEAKENINGS = 500
"""These leave 1e-11 of a map, so one that still fails is not finite."""
_WEAKENING = 0.95
"""The factor on a folding displacement at each try; near 1, to lose little of the alignment."""
_GRID_PARAMETERS, _MESH_PARAMETERS = 150, 300
"""Parameters at which folds are sought, on a grid and on a mesh. More are safer and slower."""
_FOLD_POINTS = 16
"""The points at which every query checks the determinant; few, to keep it cheap."""
_BLOCK = 16
"""Parameters whose determinants at all points are in memory at once."""
_DECIMALS = 9
"""Displacements are rounded to these, so that rounding errors do not change a store's keys."""
_MENDINGS, _MENDED_DETERMINANT = 4, 0.15
"""How often gentler maps are prescribed where it folds, and their least determinant."""


@dataclass(frozen=True, eq=False)
class FittedMap:
    """Displacement `modes` (M, d, *shape) in a `basis`, and the `fit` of their weights.

    It holds the fronts of all but so many `strays` among the runs that were registered.
    """

    modes: Array
    fit: Regression
    eigenvalues: Array
    basis: Maps = LEGENDRE
    strays: int = 0

    @classmethod
    def identity(cls, parameters: int, periodic: tuple[int, ...] = ()) -> FittedMap:
        fit = regress(np.full((1, parameters), 0.5), np.zeros((1, 0)))
        return cls(np.zeros((0, 2, 1, 1)), fit, np.zeros(0), Legendre(periodic))

    def drop_modes(self) -> FittedMap:
        """The identity, in the same basis."""
        identity = self.identity(len(self.fit.lengths))
        return replace(identity, modes=self.modes[:0], basis=self.basis, strays=self.strays)

    def __call__(self, unit: Array) -> Array:
        """Displacements (n, d, *shape), rounded so that stored snapshots are known again."""
        rows = [np.tensordot(self.fit(row[None])[0], self.modes, 1) for row in unit]
        return np.reshape(rows, (len(unit), *self.modes.shape[1:])).round(_DECIMALS) + 0.0

    def interpolate(self, mesh: Mesh, degree: int) -> MapSpace:
        """The modes on `mesh`, as a solution of that `degree` sees them."""
        return build_maps(mesh, degree, self.modes, self.basis)

    def is_clear_of_folds(self) -> bool:
        """Whether det ∇Φ_μ keeps its distance from zero, on a grid and all over the box."""
        return not len(self._list_folds())

    def _measure(self, weights: Array) -> Array:
        """det ∇Φ (n, points) on a grid, for the modes' `weights` (n, M)."""
        lines = self.basis.list_checks(self.modes.shape[2:])
        found = self.basis.determinant(np.tensordot(weights, self.modes, 1), lines)
        return found.reshape(len(weights), -1)

    def _list_folds(self) -> Array:
        """The points (n, P) of the unit box at which the map nearly folds."""
        unit = self._cover_box(_GRID_PARAMETERS, self._measure)
        blocks = np.array_split(self.fit(unit), 1 + len(unit) // _BLOCK)
        least = np.concatenate([self._measure(block).min(axis=1) for block in blocks])
        return unit[~(least >= _LEAST_DETERMINANT)]

    def _cover_box(self, count: int, measure: Callable[[Array], Array]) -> Array:
        """Points all over the box, and the corners where a `measure` of the weights is low."""
        inputs = len(self.fit.lengths)
        worst = designs.seek_corners(lambda unit: measure(self.fit(unit)), inputs)
        return np.unique(np.vstack([designs.cover_box(count, inputs), worst]), axis=0)

    def mend_folds(self, unit: Array, options: MapOptions) -> FittedMap:
        """The map of runs at `unit` (n, P), with a gentler one prescribed wherever it folds.

        Among many parameters no run lies near a corner, and the regression overshoots there. To
        weaken the map everywhere for that would let the fronts move in every run.
        """
        mended, weights = self, self.fit(unit)
        for _ in range(_MENDINGS):
            folds = mended._list_folds()
            if not len(folds := folds[~(folds[:, None] == unit).all(axis=2).any(axis=1)]):
                break
            gentler = mended.fit(folds)
            while (low := self._measure(gentler).min(axis=1) < _MENDED_DETERMINANT).any():
                gentler[low] *= _WEAKENING
            unit, weights = np.vstack([unit, folds]), np.vstack([weights, gentler])
            mended = replace(self, fit=regress_with(options.regress, unit, weights))
        return mended

    def _seek_folds(self, gradients: Array) -> tuple[Array, Array, Array]:
        """Points (n, P) all over the box, and each one's least determinant and place of that."""
        unit = self._cover_box(_MESH_PARAMETERS, lambda a: determinants(gradients, a).T)
        weights = self.fit(unit)
        blocks = np.array_split(weights, 1 + len(weights) // _BLOCK)
        worst = np.concatenate([determinants(gradients, block).argmin(axis=0) for block in blocks])
        return unit, determinants(gradients[worst], weights).diagonal(), worst

    def find_closest_folds(self, gradients: Array) -> tuple[float, Array]:
        """The least determinant over the box, and those of the modes' `gradients` where it is low.

        Both sets of gradients are (points, d, d, M).
        """
        _, least, worst = self._seek_folds(gradients)
        closest = list(dict.fromkeys(worst[np.argsort(least)]))[:_FOLD_POINTS]
        return float(least.min()), gradients[closest]

    def list_folds_on(self, mesh: Mesh, degree: int) -> Array:
        """The points (n, P) of the unit box at which the map's interpolant nearly folds."""
        unit, least, _ = self._seek_folds(self.interpolate(mesh, degree).placed.node_gradients)
        return unit[~(least > _LEAST_DETERMINANT / 2)]

    def is_bijective_on(self, mesh: Mesh, degree: int) -> bool:
        return not len(self.list_folds_on(mesh, degree))

    def follow(self, mesh: Mesh, degree: int) -> FittedMap:
        """The map as that mesh can hold it."""
        return self.weaken(lambda found: found.is_bijective_on(mesh, degree))

    def carry(self, unit: Array, points: Array) -> Array:
        """Φ at `points` (k, d), for one parameter `unit` (P,)."""
        return self.basis.confine(points + self.basis.evaluate(self(unit[None])[0], points))

    def weaken(self, until: Callable[[FittedMap], bool]) -> FittedMap:
        """The map with its displacement scaled down, step by step, until `until(map)` is true."""
        weaker = self
        for _ in range(_MOST_WEAKENINGS):
            if until(weaker):
                return weaker
            weaker = replace(weaker, fit=weaker.fit.transform(_WEAKENING * np.eye(len(self.modes))))
        raise NumericalError("the map folds however much it is weakened; try registration=False")

    def to_tree(self) -> Tree:
        arrays = {"eigenvalues": self.eigenvalues, "periodic": np.array(self.basis.periodic, int)}
        arrays["strays"] = np.array(self.strays)
        return {"modes": self.modes, "fit": self.fit.to_tree(), **arrays}

    @classmethod
    def from_tree(cls, tree: Tree) -> FittedMap:
        fit = Regression.from_tree(tree["fit"], len(tree["fit"]["lengths"]), len(tree["modes"]))
        basis = _KINDS[tree["modes"].shape[1]](tuple(tree["periodic"].tolist()))
        return cls(tree["modes"], fit, tree["eigenvalues"], basis, int(tree.get("strays", 0)))
