"""The pointwise terms of the scaled law, which both the forms and the reduced residual assemble.

They are F, S, the numerical flux H and the viscosity ε in the DG problem of Taddei and Zhang
(2020), equations (11) to (13). `law.pointwise` derives them.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...errors import InputError
from ...spaces.triangles.mesh import Mesh
from ...symbolic.formula import Formula, jacobian, names, substitute
from ...symbolic.tape import Tape, Value, evaluate, formulas_from_tree, formulas_to_tree
from ...types import Array, Tree

PENALTY = 3.0
"""BR2's η: the number of facets of a cell, which is the usual choice for stability."""


def label_side(number: int) -> str:
    """The key of a mesh's side. The user's name for it could be that of another term."""
    return ("left", "right", "bottom", "top")[number] if number < 4 else f"side{number}"


def _list_sides(keys: Iterable[str]) -> list[str]:
    return [label_side(k) for k in range(sum(key.startswith("gap_") for key in keys))]


@dataclass(frozen=True, eq=False)
class Terms:
    """div F(u) = S(u) on the unit square for D fields of order one, as lists of formulas.

    Every formula may read the mapped position x, y, the parameters mu0, mu1, … and:

    - "flux" (2 D, the x components first) and "source" (D): the state u0, u1, ….
    - "facet" (D), the numerical flux: u, the outer state w, and the mapped normal nx, ny.
    - "left", … (D each), the flux through each of any number of sides: u, nx, ny.
    - "gap_left", … (D each): u minus its prescribed value, where diffusion crosses that side,
      and the constant zero elsewhere.
    - "viscosity" (1): the cell's least `height`, and e0, e1, …: each field's mean square in the
      highest modes, then each one's in the lower modes. It does not read the position.
    - "diffusion" (2): the constant diagonal of the tensor that the viscosity multiplies.

    A law with a diffusion of its own has F - G in place of F, and also:

    - "viscous" (2 D), which is G: u, and its derivatives ux0, …, uy0, … by the scaled coordinates.
    - "held_left", … (D each): u minus the state that the side prescribes, or zero if it has none.

    On a shaped domain, x and y stay the mapped position in the square, and there is also:

    - "shape" (2): the physical point, scaled so that the domain's bounds are the unit square, and
      mirrored in x if the shape turns the square over. Fluxes, gradients and normals refer to it.
    - "zoom" (1): the root of its determinant at the centre of the box. It reads no parameter.

    Until `bind`, they also read the fields' sizes scale0, … and the wave speeds speed0, speed1.
    """

    formulas: dict[str, list[Formula]]

    def __getitem__(self, name: str) -> list[Formula]:
        return self.formulas[name]

    @property
    def fields(self) -> int:
        return len(self["source"])

    @property
    def sides(self) -> list[str]:
        """Their keys, in the order in which a mesh numbers them."""
        return _list_sides(self.formulas)

    @property
    def diffusion(self) -> Array:
        return np.array([entry.data for entry in self["diffusion"]], dtype=float)

    @property
    def is_viscous(self) -> bool:
        return "viscous" in self.formulas

    @property
    def is_shaped(self) -> bool:
        return "shape" in self.formulas

    @cached_property
    def _shape_tapes(self) -> tuple[Tape, Tape]:
        return Tape(self["shape"]), Tape(jacobian(self["shape"], ("x", "y")))

    def apply_shape(
        self, points: Array, parameters: Mapping[str, Value], derivatives: bool = False
    ) -> Array:
        """The shape (2, ...) at `points` (2, ...) of the square, or its gradient (4, ...)."""
        x, y = points.clip(0, 1)  # a node on a side may be outside by rounding
        return self._shape_tapes[derivatives]({**parameters, "x": x, "y": y})

    def measure_heights(self, mesh: Mesh) -> Array:
        """The `height` of each cell: its least one, times the zoom at its centre on a shape."""
        if not self.is_shaped:
            return mesh.heights
        x, y = mesh.corners.mean(axis=1).T
        return mesh.heights * evaluate(self["zoom"], {"x": x, "y": y})[0]

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Terms, (self.formulas,)  # a tape cannot be pickled

    def bind(self, constants: Mapping[str, float]) -> Terms:
        bound = {name: substitute(terms, constants) for name, terms in self.formulas.items()}
        return replace(self, formulas=bound)

    def to_tree(self) -> Tree:
        return {name: formulas_to_tree(terms) for name, terms in self.formulas.items()}

    @classmethod
    def from_tree(cls, tree: Tree, fields: int, parameters: int) -> Terms:
        point = ["x", "y", *names("u", fields), *names("mu", parameters)]
        sides = _list_sides(tree)
        layout = {
            "flux": (2 * fields, point),
            "source": (fields, point),
            "facet": (fields, [*point, *names("w", fields), "nx", "ny"]),
            "viscosity": (1, ["height", *names("e", 2 * fields), *names("mu", parameters)]),
            "diffusion": (2, []),
            **{side: (fields, [*point, "nx", "ny"]) for side in sides},
            **{f"gap_{side}": (fields, [*point, "nx", "ny"]) for side in sides},
        }
        if "viscous" in tree:
            layout["viscous"] = (2 * fields, [*point, *names("ux", fields), *names("uy", fields)])
            layout.update((f"held_{side}", (fields, [*point, "nx", "ny"])) for side in sides)
        if "shape" in tree:
            layout.update(shape=(2, ["x", "y", *names("mu", parameters)]), zoom=(1, ["x", "y"]))
        for name in sorted(tree.keys() - layout.keys()):
            raise InputError(f"the term {name!r} belongs to no side")
        formulas = {name: formulas_from_tree(tree[name], layout[name][1]) for name in layout}
        for name, (count, _) in layout.items():
            if len(formulas[name]) != count:
                raise InputError(f"the term {name!r} has the wrong number of components")
        return cls(formulas)
