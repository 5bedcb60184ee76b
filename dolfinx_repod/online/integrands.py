"""What the element residual integrates: formulas in the state and in the map's geometry."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from ..numerics.formula import (
    ZERO,
    Formula,
    jacobian,
    names,
    substitute,
    total,
    variable,
    variables,
)
from ..numerics.mesh import SIDES
from ..numerics.tape import Tape
from .terms import Terms

GEOMETRY = ("x", "y", "g0", "g1", "g2", "g3", "nx", "ny", "height")
"""The inputs that are affine in the map's coefficients; g is ∇Φ by rows."""


@dataclass(frozen=True, eq=False)
class Integrand:
    """`outputs` by (kind of test weight, field), and the inputs that they read."""

    outputs: dict[tuple[str, int], Formula]

    @cached_property
    def _inputs(self) -> list[str]:
        return sorted(frozenset().union(*(output.inputs for output in self.outputs.values())))

    @cached_property
    def geometry(self) -> list[str]:
        return [name for name in self._inputs if name in GEOMETRY]

    @cached_property
    def state(self) -> list[str]:
        """The inputs that are linear in the solution: u and w, highest modes h, and stresses s."""
        return [name for name in self._inputs if name not in GEOMETRY and name[:2] != "mu"]

    @cached_property
    def value(self) -> Tape:
        return Tape(list(self.outputs.values()), self.state)

    @cached_property
    def by_state(self) -> Tape:
        outputs = list(self.outputs.values())
        return Tape([*outputs, *jacobian(outputs, self.state)], self.state)

    @cached_property
    def by_both(self) -> Tape:
        outputs = list(self.outputs.values())
        return Tape([*outputs, *jacobian(outputs, self.state + self.geometry)], self.state)


def integrands(terms: Terms, degree: int) -> dict[str, Integrand]:
    """The integrand of each region, without the outputs that are zero."""
    count = terms.fields
    g = variables("g", 4)
    fx, fy = terms["flux"][:count], terms["flux"][count:]
    kinds = {
        "cell": {
            "dx": [a * g[3] - b * g[1] for a, b in zip(fx, fy, strict=True)],
            "dy": [b * g[0] - a * g[2] for a, b in zip(fx, fy, strict=True)],
            "value": [(g[0] * g[3] - g[1] * g[2]) * source for source in terms["source"]],
        },
        "facet": {"value": terms["facet"]},
    }
    energies = [total(h * h for h in variables(f"h{k}_", degree + 1)) for k in range(count)]
    [epsilon] = substitute(terms["viscosity"], dict(zip(names("e", count), energies, strict=True)))
    for side in SIDES:
        gaps = terms[f"gap_{side}"]
        stresses = [ZERO if gap is ZERO else variable(f"s{k}") for k, gap in enumerate(gaps)]
        kinds[side] = {
            "value": [f - epsilon * s for f, s in zip(terms[side], stresses, strict=True)],
            "gap": [epsilon * gap for gap in gaps],
        }
    return {
        region: Integrand(
            {(kind, k): f for kind, fs in parts.items() for k, f in enumerate(fs) if f is not ZERO}
        )
        for region, parts in kinds.items()
    }
