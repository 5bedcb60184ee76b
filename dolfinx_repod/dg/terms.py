"""The pointwise terms of the scaled law, which both the forms and the reduced residual assemble.

They are F, S, the numerical flux H and the viscosity ε in the DG problem of Taddei and Zhang
(2020), equations (11) to (13). `law.pointwise` derives them.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..geometry.domain import SIDES
from ..symbolic.formula import Formula, names, substitute
from ..symbolic.tape import formulas_from_tree, formulas_to_tree
from ..types import Array, Tree

PENALTY = 3.0
"""BR2's η: the number of facets of a cell, which is the usual choice for stability."""


@dataclass(frozen=True, eq=False)
class Terms:
    """div F(u) = S(u) on the unit square for D fields of order one, as lists of formulas.

    Every formula may read the mapped position x, y, the parameters mu0, mu1, … and:

    - "flux" (2 D, the x components first) and "source" (D): the state u0, u1, ….
    - "facet" (D), the numerical flux: u, the outer state w, and the mapped normal nx, ny.
    - "left", "right", "bottom", "top" (D each), the flux through that side: u, nx, ny.
    - "gap_left", … (D each): u minus its prescribed value, where diffusion crosses that side,
      and the constant zero elsewhere.
    - "viscosity" (1): the cell's least `height`, and e0, e1, …: each field's mean square in the
      highest modes, then each one's in the lower modes. It reads neither position nor parameters.
    - "diffusion" (2): the constant diagonal of the tensor that the viscosity multiplies.

    Until `bind`, they also read the fields' sizes scale0, … and the wave speeds speed0, speed1.
    """

    formulas: dict[str, list[Formula]]

    def __getitem__(self, name: str) -> list[Formula]:
        return self.formulas[name]

    @property
    def fields(self) -> int:
        return len(self["source"])

    @property
    def diffusion(self) -> Array:
        return np.array([entry.data for entry in self["diffusion"]], dtype=float)

    def bind(self, constants: Mapping[str, float]) -> Terms:
        bound = {name: substitute(terms, constants) for name, terms in self.formulas.items()}
        return replace(self, formulas=bound)

    def to_tree(self) -> Tree:
        return {name: formulas_to_tree(terms) for name, terms in self.formulas.items()}

    @classmethod
    def from_tree(cls, tree: Tree, fields: int, parameters: int) -> Terms:
        point = ["x", "y", *names("u", fields), *names("mu", parameters)]
        layout = {
            "flux": (2 * fields, point),
            "source": (fields, point),
            "facet": (fields, [*point, *names("w", fields), "nx", "ny"]),
            "viscosity": (1, ["height", *names("e", 2 * fields)]),
            "diffusion": (2, []),
            **{side: (fields, [*point, "nx", "ny"]) for side in SIDES},
            **{f"gap_{side}": (fields, point) for side in SIDES},
        }
        formulas = {name: formulas_from_tree(tree[name], layout[name][1]) for name in layout}
        for name, (count, _) in layout.items():
            if len(formulas[name]) != count:
                raise InputError(f"the term {name!r} has the wrong number of components")
        return cls(formulas)
