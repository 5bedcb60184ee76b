"""The mapped space-time DG law in UFL: equations (9) and (11) to (13) of Taddei and Zhang (2020).

With the map Φ, G = ∇Φ and g = det G, the law on the reference square is ∇·(g F G⁻ᵀ) = g S. Its
residual for a test function v is the sum of a convective and a diffusive part:

    R^c = -∫ (g F G⁻ᵀ : ∇v + g S·v) + ∫_facets H(U⁺, U⁻, g G⁻ᵀ n)·[v],
    R^d = ∫ ε ∇U K : ∇v - ∫_facets ({ε ∇U K n}·[v] + {ε ∇v K n}·[U] - η {ε (n·K n) r([U])}·[v]).

H is the numerical flux, [·] the jump and {·} the mean across a facet, K a diagonal tensor, η the
`PENALTY`, and r the lifting of Bassi and Rebay's second scheme (BR2), their equation (43). The
signs of (12c) and (13) are misprinted in the paper; these are the dissipative ones.

The lifting needs no solve, which is ours. On a facet of length L of a triangle of area A with m
basis functions, ∫ r(w) v = L/(2A) ∫ (m w v - L²/8 (1 - s²) w' v'), where s runs from -1 to 1 along
the facet and ' is the derivative by arc length.

On a shaped domain, G is the gradient of the interpolant of the shape after Φ. A law's own diffusion
adds the terms of `online/residual/viscous.py`.
"""

from __future__ import annotations

import dolfinx
import numpy as np
import ufl
from ufl import avg, dot, grad, inner, jump
from ufl.core.expr import Expr

from ...online.residual.terms import PENALTY, Terms
from ...online.residual.viscous import Parts, build_viscous_parts
from ...rounding import NOISE
from ...spaces.triangles import triangle
from ...spaces.triangles.maps import map_degree
from ...spaces.triangles.mesh import Mesh
from ...symbolic.formula import ZERO, Formula, names
from ...symbolic.tape import Tape
from ...types import Array
from .meshes import Field
from .to_ufl import find_data_nodes, to_ufl


class Tabulated:
    """Tables of position and parameters, as a coefficient that is exact at some local points."""

    def __init__(self, domain: dolfinx.mesh.Mesh, formulas: list[Formula], local: Array) -> None:
        nodes = find_data_nodes(formulas)
        self.local, self._tape = local, Tape(nodes)
        self.coefficients: dict[Formula, Expr] = {}
        if nodes:
            degree, count = 1, len(local)
            while np.linalg.matrix_rank(triangle.basis(degree, local), NOISE) < count:
                degree += 1
            self._fit = np.linalg.pinv(triangle.basis(degree, local))
            self._field = Field(domain, degree, len(nodes))
            self.coefficients = {node: self._field.function[k] for k, node in enumerate(nodes)}

    def fill(self, positions: Array, constants: dict[str, float]) -> None:
        """`positions` (cells, n, 2) are the mapped local points."""
        values = self._tape({"x": positions[..., 0], "y": positions[..., 1], **constants})
        self._field.set(self._fit @ np.moveaxis(values, 0, -1))


class Forms:
    """The residual form of `terms` on `domain`, and the coefficients that it reads."""

    def __init__(
        self, terms: Terms, mesh: Mesh, domain: dolfinx.mesh.Mesh, degree: int, labels: list[str]
    ) -> None:
        self.terms, self.degree = terms, degree
        self.state = Field(domain, degree, terms.fields)
        self.displacement = Field(domain, map_degree(degree), 2)
        # Only the first component is read: dolfinx assembles square blocks alone.
        self.viscosity = Field(domain, 0, terms.fields)
        self.constants = dolfinx.fem.Constant(domain, np.zeros(len(labels)))
        self.inertia = dolfinx.fem.Constant(domain, 0.0)

        local, weights = triangle.cell_rule(degree)
        rule = {"quadrature_rule": "custom", "quadrature_points": local}
        self._dx = ufl.dx(domain, metadata={**rule, "quadrature_weights": weights / 2})
        gauss = {"quadrature_degree": 2 * degree + 1}
        self._dS = ufl.dS(domain, metadata=gauss)
        self._ds = ufl.Measure(
            "ds", domain, subdomain_data=_tag_sides(domain, mesh), metadata=gauss
        )
        on_facets = triangle.facet_points(degree).reshape(-1, 2)
        outer = [f for side in terms.sides for f in (*terms[side], *terms[f"gap_{side}"])]
        read = {"cell": terms["flux"] + terms["source"], "facet": [*terms["facet"]], "side": outer}
        viscous = build_viscous_parts(terms, degree)
        for region, parts in viscous.items():
            read.get(region, outer).extend(f for formulas in parts.values() for f in formulas)
        self.tables = {
            where: Tabulated(domain, formulas, local if where == "cell" else on_facets)
            for where, formulas in read.items()
        }

        self._u, self._v = self.state.function, ufl.TestFunction(self.state.space)
        self._n = ufl.FacetNormal(domain)
        position = ufl.SpatialCoordinate(domain) + self.displacement.function
        self.placement = Field(domain, map_degree(degree), 2) if terms.is_shaped else None
        """The shape after the map."""
        self._gradient = grad(self.placement.function if self.placement else position)
        self._uniform = {label: self.constants[k] for k, label in enumerate(labels)}
        normal = ufl.cofac(self._gradient) * self._n
        self._point = {"x": position[0], "y": position[1], "nx": normal[0], "ny": normal[1]}
        self._point.update((name, self._u[k]) for k, name in enumerate(names("u", terms.fields)))

        # 0 at the vertices and 1 at the midpoints: 1 - s² along each facet.
        self._bubble = Field(domain, 2, 1)
        at_nodes = (triangle.nodes(2) == 0.5).any(axis=1)
        self._bubble.set(np.tile((triangle.from_nodes(2) @ at_nodes)[:, None], (len(mesh), 1, 1)))

        diffusion = self._build_artificial_diffusion()
        self.residual = self._build_convection() + diffusion
        if viscous:
            self.residual += self._build_physical_diffusion(viscous)
        weight = self.inertia * ufl.MaxCellEdgeLength(domain) / (2 * ufl.CellVolume(domain))
        mass = weight * inner(self._u, self._v) * self._dx
        self.by_state = ufl.derivative(self.residual + mass, self._u)
        """∂R/∂U at a fixed viscosity, plus the mass matrix times `inertia` / (least height)."""
        self.by_viscosity = ufl.derivative(diffusion, self.viscosity.function)

    def _write_term(self, name: str, where: str) -> Expr:
        point, tabulated = self._point, self.tables[where].coefficients
        if where == "facet":
            point = {key: value("+") for key, value in point.items()}
            point.update((f"w{k}", self._u[k]("-")) for k in range(self.terms.fields))
            tabulated = {node: value("+") for node, value in tabulated.items()}
        return ufl.as_vector(to_ufl(self.terms[name], {**self._uniform, **point}, tabulated))

    def _build_convection(self) -> ufl.Form:
        v, count = self._v, self.terms.fields
        flat = self._write_term("flux", "cell")
        flux = ufl.as_matrix([[flat[k], flat[count + k]] for k in range(count)])
        source = ufl.det(self._gradient) * self._write_term("source", "cell")
        form = -(inner(flux * ufl.cofac(self._gradient), grad(v)) + inner(source, v)) * self._dx
        form += inner(self._write_term("facet", "facet"), jump(v)) * self._dS
        for tag, side in enumerate(self.terms.sides):
            if any(formula is not ZERO for formula in self.terms[side]):
                form += inner(self._write_term(side, "side"), v) * self._ds(tag)
        return form

    def _build_physical_diffusion(self, regions: dict[str, Parts]) -> ufl.Form:
        """The law's own diffusion, from what it adds to the integrand of each region."""
        u, v, count, domain = self._u, self._v, self.terms.fields, self.state.space.mesh
        length = ufl.FacetArea(domain)
        tangent = ufl.perp(self._n) * length * ufl.sqrt(self._bubble.function[0] / 8)

        def trace(far: bool) -> dict[str, Expr]:
            state, gradient = ("w", "k") if far else ("u", "g")
            inputs = {f"{gradient}{k}": self._gradient[k // 2, k % 2] for k in range(4)}
            for suffix, values in (("", u), ("x", grad(u)[:, 0]), ("y", grad(u)[:, 1])):
                inputs.update((f"{state}{suffix}{k}", values[k]) for k in range(count))
            return {**inputs, f"reach{int(far)}": length / ufl.CellVolume(domain)}

        def weigh(
            parts: Parts,
            inputs: dict[str, Expr],
            tabulated: dict[Formula, Expr],
            tests: dict[str, Expr],
        ) -> Expr:
            outputs = [formula for kind in tests for formula in parts[kind]]
            values = to_ufl(outputs, {**self._uniform, **inputs}, tabulated)
            weights = [test[k] for test in tests.values() for k in range(count)]
            return sum((a * b for a, b in zip(values, weights, strict=True)), ufl.zero())

        near = {**self._point, **trace(False), "tx": tangent[0], "ty": tangent[1]}
        slopes = {"dx": grad(v)[:, 0], "dy": grad(v)[:, 1]}
        form = -weigh(regions["cell"], near, self.tables["cell"].coefficients, slopes) * self._dx
        tabulated = {node: value("+") for node, value in self.tables["facet"].coefficients.items()}
        for here, other in ("+-", "-+"):
            inputs = {name: value(here) for name, value in near.items()}
            inputs.update((name, value(other)) for name, value in trace(True).items())
            inputs.update(x=near["x"]("+"), y=near["y"]("+"))
            tests = {kind: test(here) for kind, test in slopes.items()}
            if here == "+":  # one flux serves both cells, so nothing is lost to rounding
                tests["value"] = jump(v)
            form += weigh(regions["facet"], inputs, tabulated, tests) * self._dS
        for tag, side in enumerate(self.terms.sides):
            if any(f is not ZERO for formulas in regions[side].values() for f in formulas):
                tests = {**slopes, "value": v}
                form += weigh(
                    regions[side], near, self.tables["side"].coefficients, tests
                ) * self._ds(tag)
        return form

    def _build_artificial_diffusion(self) -> ufl.Form:
        """BR2, with the trace of the lifting in closed form."""
        u, v, n, epsilon = self._u, self._v, self._n, self.viscosity.function[0]
        domain = self.state.space.mesh
        tensor = ufl.diag(ufl.as_vector(to_ufl(self.terms["diffusion"], self._uniform, {})))
        length, area = ufl.FacetArea(domain), ufl.CellVolume(domain)
        size, bubble, tangent = triangle.size(self.degree), self._bubble.function[0], ufl.perp(n)
        penalty = PENALTY * length * dot(n, tensor * n)

        def stress(w: Expr) -> Expr:
            return epsilon * grad(w) * tensor

        slip_u, slip_v = jump(grad(u)) * tangent("+"), jump(grad(v)) * tangent("+")
        lifting = size * inner(jump(u), jump(v))
        lifting -= (length**2 / 8 * bubble)("+") * inner(slip_u, slip_v)
        form = inner(stress(u), grad(v)) * self._dx
        form -= inner(avg(stress(u)) * n("+"), jump(v)) * self._dS
        form -= inner(avg(stress(v)) * n("+"), jump(u)) * self._dS
        form += penalty("+") / 2 * avg(epsilon / area) * lifting * self._dS
        for tag, side in enumerate(self.terms.sides):
            gap = self._write_term(f"gap_{side}", "side")
            for k, formula in enumerate(self.terms[f"gap_{side}"]):
                if formula is ZERO:
                    continue
                # Integrated by parts along the facet, so that the data need no derivative.
                lifted = size * v[k] + length**2 / 8 * _differentiate_along(v[k], bubble, tangent)
                test = penalty * epsilon / area * lifted - (stress(v) * n)[k]
                form += (gap[k] * test - (stress(u) * n)[k] * v[k]) * self._ds(tag)
        return form


def _differentiate_along(v: Expr, bubble: Expr, tangent: Expr) -> Expr:
    """∂(bubble ∂v) along a straight facet."""
    first = dot(grad(bubble), tangent) * dot(grad(v), tangent)
    return first + bubble * dot(tangent, grad(grad(v)) * tangent)


def _tag_sides(domain: dolfinx.mesh.Mesh, mesh: Mesh) -> dolfinx.mesh.MeshTags:
    """The number of each outer facet's side. In both meshes, facet k faces a cell's vertex k."""
    domain.topology.create_connectivity(1, 2)
    domain.topology.create_connectivity(2, 1)
    facets = domain.topology.connectivity(2, 1).array
    sides = mesh.sides[domain.topology.original_cell_index].ravel()
    outer, first = np.unique(facets[sides >= 0], return_index=True)
    return dolfinx.mesh.meshtags(domain, 1, outer, sides[sides >= 0][first].astype(np.int32))
