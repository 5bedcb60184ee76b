"""What the cell residual integrates: formulas in the state and in the map's geometry.

With G = ∇Φ and g = det G, equation (9b) of Taddei and Zhang (2020) maps the flux and the source:

    F_Φ = g F G⁻ᵀ = (F_x G₁₁ - F_y G₀₁,  F_y G₀₀ - F_x G₁₀),    S_Φ = g S.

The inputs g0 to g3 are G by rows. Each output is named for what it multiplies in their equation
(44): "dx" and "dy" the test function's derivatives, "value" the function itself, and "gap" BR2's
symmetry and penalty terms on a side. A law's own diffusion adds the parts in `viscous`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from ...storage import format_1
from ...symbolic.formula import (
    ZERO,
    Formula,
    jacobian,
    name_values,
    substitute,
    total,
    variable,
    variables,
)
from ...symbolic.tape import Tape
from . import viscous
from .terms import Terms


@dataclass(frozen=True, eq=False)
class Integrand:
    """`outputs` by (kind of test weight, field), and the inputs that they read.

    The `state` inputs are linear in the solution's coefficients, and the `geometry` inputs affine
    in the map's, except on a shape (see `shaping`). Any other input is a parameter.
    """

    outputs: dict[tuple[str, int], Formula]
    state: list[str]
    geometry: list[str]

    @cached_property
    def value(self) -> Tape:
        """Evaluates the outputs."""
        return Tape(list(self.outputs.values()), self.state)

    @cached_property
    def by_state(self) -> Tape:
        """Evaluates the outputs, and then their derivatives by the state inputs."""
        outputs = list(self.outputs.values())
        return Tape([*outputs, *jacobian(outputs, self.state)], self.state)

    @cached_property
    def by_both(self) -> Tape:
        """Evaluates the outputs, and then their derivatives by the state and geometry inputs."""
        outputs = list(self.outputs.values())
        return Tape([*outputs, *jacobian(outputs, self.state + self.geometry)], self.state)


def build_integrands(terms: Terms, degree: int) -> dict[str, Integrand]:
    """The integrand of each region, without the outputs that are zero."""
    count = terms.fields
    g = variables("g", 4)
    kinds = {
        "cell": {
            **viscous.pull_back(terms["flux"], g),
            "value": [(g[0] * g[3] - g[1] * g[2]) * source for source in terms["source"]],
        },
        "facet": {"value": terms["facet"]},
    }
    energies = [total(h * h for h in variables(f"h{k}_", degree + 1)) for k in range(count)]
    [epsilon] = substitute(terms["viscosity"], name_values("e", energies))
    for side in terms.sides:
        gaps = terms[f"gap_{side}"]
        stresses = [ZERO if gap is ZERO else variable(f"s{k}") for k, gap in enumerate(gaps)]
        kinds[side] = {
            "value": [f - epsilon * s for f, s in zip(terms[side], stresses, strict=True)],
            "gap": [epsilon * gap for gap in gaps],
        }
    for region, parts in viscous.build_viscous_parts(terms, degree).items():
        for kind, added in parts.items():
            before = kinds[region].get(kind, [ZERO] * count)
            kinds[region][kind] = [a + b for a, b in zip(before, added, strict=True)]
    return {region: _drop_unused(parts, count, degree) for region, parts in kinds.items()}


def _drop_unused(parts: dict[str, list[Formula]], fields: int, degree: int) -> Integrand:
    """The outputs that are not zero and the inputs that they read, in the file's order."""
    outputs = {
        (kind, field): parts[kind][field]
        for kind, field in format_1.list_output_rows(fields)
        if kind in parts and parts[kind][field] is not ZERO
    }
    read = {name for output in outputs.values() for name in output.inputs}
    state = [*format_1.list_state_rows(fields, degree), *viscous.list_state_rows(fields)]
    geometry = [*format_1.GEOMETRY_ROWS, *viscous.GEOMETRY_ROWS]
    return Integrand(outputs, *([n for n in rows if n in read] for rows in (state, geometry)))
