"""A law's own diffusion under the map, by the second scheme of Bassi and Rebay (BR2).

The law's flux is F - G(u, ∇u), where ∇u = cof(∇Φ) ∇_X u / det ∇Φ is the physical gradient. With the
mapped normal n, the jump [·] and mean {·} across a facet, and A = ∂G/∂∇u, the residual gains

    ∫ G · cof(∇Φ) ∇_X v - ∫_facets ({G(u, ∇u - c m [u] n)}·n [v] + {∇v · A n} [u]
                                    + {c n·A n} (t·∇_X [u]) (t·∇_X [v])).

The terms in c = (η/2) |F| / (|K| det ∇Φ) are the trace of BR2's lifting in the closed form of
`stencils.lifting_trace`: m counts a cell's basis functions, and t is the facet F as a vector, times
√((1 - s²)/8) for s from -1 to 1 along it. Where G is not linear in ∇u, A is a secant over the
step c, which is short enough to leave the penalty in m the stronger term.

On a side that prescribes g(u), the jump is u - g, and G is read halfway between u and g. The mean
is the one value there, and the part in t is left out, which only adds penalty. The flux is
multiplied by I - ∂g/∂u, so a free component has none. All this is ours; Taddei and Zhang (2020)
have no physical diffusion.

The formulas serve both the forms and the reduced residual. Beside the inputs of `integrands` they
read ux0, …, uy0, … (∇_X u), tx, ty, and reach0 = |F|/|K|. Across the facet, the same are wx0, …,
wy0, … and reach1, and k0 to k3 are ∇Φ.
"""

from __future__ import annotations

from ...spaces.triangles import triangle
from ...symbolic.formula import (
    ZERO,
    Formula,
    Operand,
    jacobian,
    names,
    substitute,
    variable,
    variables,
)
from ...symbolic.matrices import Vector, differentiate, multiply
from .terms import PENALTY, Terms

Parts = dict[str, list[Formula]]
"""A formula per field for each kind of test weight; see `integrands`."""

GEOMETRY_ROWS = (*names("k", 4), "reach0", "reach1", "tx", "ty")


def list_state_rows(fields: int) -> list[str]:
    return [name for prefix in ("ux", "uy", "wx", "wy") for name in names(prefix, fields)]


def pull_back(flux: Vector, g: Vector) -> Parts:
    """F cof(∇Φ), for a `flux` with its x components first and the entries `g` of ∇Φ."""
    pairs = list(zip(flux[: len(flux) // 2], flux[len(flux) // 2 :], strict=True))
    return {
        "dx": [a * g[3] - b * g[1] for a, b in pairs],
        "dy": [b * g[0] - a * g[2] for a, b in pairs],
    }


def _dot_normal(flux: Vector) -> list[Formula]:
    half = len(flux) // 2
    return [variable("nx") * a + variable("ny") * b for a, b in zip(flux[:half], flux[half:])]


class _Trace:
    """G as the cell itself sees it, or its neighbour if `far`. `share` is its weight in a mean."""

    def __init__(self, terms: Terms, degree: int, far: bool, share: float) -> None:
        count, letter = terms.fields, "w" if far else "u"
        self._flux, self._size, self._share = terms["viscous"], triangle.size(degree), share
        self._inputs = [*names("u", count), *names("ux", count), *names("uy", count)]
        self.state, self.g = variables(letter, count), variables("k" if far else "g", 4)
        g, dx, dy = self.g, variables(f"{letter}x", count), variables(f"{letter}y", count)
        self._inverse = 1 / (g[0] * g[3] - g[1] * g[2])
        self.gradient = [
            *(a * (g[3] * self._inverse) - b * (g[2] * self._inverse) for a, b in zip(dx, dy)),
            *(b * (g[0] * self._inverse) - a * (g[1] * self._inverse) for a, b in zip(dx, dy)),
        ]
        self.along = [variable("tx") * a + variable("ty") * b for a, b in zip(dx, dy)]
        self.lift = PENALTY * share * variable(f"reach{int(far)}") * self._inverse
        slopes = self._inputs[count:]
        self._is_linear = all(f.inputs.isdisjoint(slopes) for f in jacobian(self._flux, slopes))

    def flux(self, gradient: Vector) -> list[Formula]:
        return substitute(self._flux, dict(zip(self._inputs, [*self.state, *gradient])))

    def _shift(self, gradient: Vector, jump: Vector, step: Operand) -> list[Formula]:
        change = [step * variable(n) * entry for n in ("nx", "ny") for entry in jump]
        return self.flux([a + b for a, b in zip(gradient, change, strict=True)])

    def lifted(self, jump: Vector) -> list[Formula]:
        """This cell's part of {G(u, ∇u - c m [u] n)}·n."""
        flux = self._shift(self.gradient, jump, -self._size * self.lift)
        return [self._share * entry for entry in _dot_normal(flux)]

    def respond(self, jump: Vector) -> list[Formula]:
        """This cell's part of {A n} times a `jump`."""
        base = [ZERO] * len(self.gradient) if self._is_linear else self.gradient
        step = 1.0 if self._is_linear else -self.lift
        pairs = zip(self._shift(base, jump, step), self.flux(base), strict=True)
        return [self._share / step * (a - b) for a, b in pairs]

    def symmetry(self, jump: Vector) -> Parts:
        """The weights of the test function's derivatives in -{∇v · A n} [u]."""
        return pull_back([-self._inverse * entry for entry in self.respond(jump)], self.g)


def _build_facet(near: _Trace, far: _Trace) -> Parts:
    jump = [u - w for u, w in zip(near.state, far.state, strict=True)]
    slip = [u - w for u, w in zip(near.along, far.along, strict=True)]
    shears = zip(_dot_normal(near.respond(slip)), _dot_normal(far.respond(slip)), strict=True)
    shear = [near.lift * a + far.lift * b for a, b in shears]
    parts = {
        kind: [a - variable(tangent) * b for a, b in zip(entries, shear, strict=True)]
        for (kind, entries), tangent in zip(near.symmetry(jump).items(), ("tx", "ty"), strict=True)
    }
    return {**parts, "value": [-(a + b) for a, b in zip(near.lifted(jump), far.lifted(jump))]}


def _build_side(trace: _Trace, gap: Vector) -> Parts:
    trace.state = [u - entry / 2 for u, entry in zip(trace.state, gap, strict=True)]
    flux = multiply(differentiate(gap, names("u", len(gap))), trace.lifted(gap))
    return {**trace.symmetry(gap), "value": [-entry for entry in flux]}


def build_viscous_parts(terms: Terms, degree: int) -> dict[str, Parts]:
    """What diffusion adds to the integrand of each region. Nothing, if the law has none."""
    if not terms.is_viscous:
        return {}
    near, far = (_Trace(terms, degree, far, 0.5) for far in (False, True))
    parts = {
        "cell": pull_back([-entry for entry in near.flux(near.gradient)], near.g),
        "facet": _build_facet(near, far),
    }
    for side in terms.sides:
        parts[side] = _build_side(_Trace(terms, degree, False, 1.0), terms[f"held_{side}"])
    return parts
