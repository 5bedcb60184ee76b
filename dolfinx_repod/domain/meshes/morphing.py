"""A mesh whose points move with the parameters: X(μ) = X + Σ bₛ(μ) χₛ, with b regressed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...parameters.box import Box
from ...parameters.regression import Regression
from ...types import Array, Tree


@dataclass(frozen=True, eq=False)
class Morph:
    """The `modes` χ (points, axes, S), and the `fit` of b over the `box`, good to a `slack`."""

    modes: Array
    fit: Regression
    box: Box
    slack: float

    def shift(self, mu: Array, points: Array | slice) -> Array:
        """The moves (n, ..., axes) of some of the mesh's points, for `mu` (n, P)."""
        return np.moveaxis(self.modes[points] @ self.fit(self.box.to_unit(mu)).T, -1, 0)

    def differentiate(self, mu: Array, points: Array | slice) -> Array:
        """Their derivatives (P, n, ..., axes), by central differences in the unit box."""
        box, slopes = self.box, []
        for axis, step in enumerate(1e-5 * np.eye(len(box))):
            ahead, behind = box.to_unit(mu) + step, box.to_unit(mu) - step
            widths = (box.from_unit(ahead) - box.from_unit(behind))[:, axis]
            slopes.append(self.modes[points] @ ((self.fit(ahead) - self.fit(behind)).T / widths))
        return np.moveaxis(np.array(slopes), -1, 1)

    def to_tree(self) -> Tree:
        return {"modes": self.modes, "fit": self.fit.to_tree(), "slack": self.slack}

    @classmethod
    def from_tree(cls, tree: Tree, shape: tuple[int, ...], box: Box) -> Morph:
        modes = tree["modes"]
        if modes.shape[:-1] != shape:
            raise InputError("the modes of the shape do not fit the mesh's points")
        fit = Regression.from_tree(tree["fit"], len(box), modes.shape[-1])
        return cls(modes, fit, box, abs(float(tree["slack"])))
