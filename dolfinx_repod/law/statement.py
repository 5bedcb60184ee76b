"""A law as formulas in the user's units, and the states that its data take.

The form is ∇·F(u) = S(u), equation (8) of Taddei and Zhang (2020), for D fields and P parameters.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..domain.domain import Domain
from ..domain.problem import Problem
from ..domain.shape import COORDINATES
from ..errors import InputError
from ..parameters.designs import push_to_faces
from ..symbolic.formula import Formula, Operand, jacobian, names, substitute, variable
from ..symbolic.inputs import Kind, find_kinds
from ..symbolic.tape import evaluate
from ..types import Array

_SAMPLES = 2000
"""Samples of the data. More would find narrower faults, and make stating a law slower."""
TRIED_PARAMETERS = 12
"""A search that is too costly for every sample is made at the parameters of the first so many."""


def build_position(domain: Domain, unit: Sequence[str] = COORDINATES) -> list[Formula]:
    """The physical coordinates of a place in the unit box, which the inputs `unit` hold."""
    if domain.shape is not None:
        return domain.shape.formulas
    return [
        low + (high - low) * variable(z) for (low, high), z in zip(domain.bounds.tolist(), unit)
    ]


@dataclass(frozen=True, eq=False)
class Water:
    """What makes a law shallow water over a `bed`; see `water`.

    `depth` and `discharges` number those fields. `source` is the law's without the bed's pull,
    which the law took from the derivatives of `sloped`, a multiple of the bed.
    """

    depth: int
    discharges: tuple[int, ...]
    gravity: Formula
    bed: Formula
    source: list[Formula]
    sloped: Formula
    stepped: bool = False
    """Whether the bed has a step. The law's own source then lacks the step's force."""


@dataclass(frozen=True, eq=False)
class Statement:
    """∂F_x/∂x + ∂F_y/∂y = S, in the inputs u0, …, x, y and mu0, …; y is time if unsteady.

    In (x, y, t) there is a third flux, and the input t. The flux along time is the state, and along
    the idle second axis of a law in x alone it is zero. On a shape, x and y are physical, and a
    side may also read the place a, b in the unit square.

    A side is its state, or None if open; a periodic one is left out. `initial` is the state at the
    first time; it is only a guess if the law `settles` to a steady start first, or is steady.
    """

    problem: Problem
    flux: tuple[list[Formula], ...]
    source: list[Formula]
    sides: dict[str, list[Formula] | None]
    initial: list[Formula] | None
    settles: bool = False
    diffusion: tuple[list[Formula], ...] = ()
    """G for each axis in space, if the law has F − G in place of F. It also reads `gradient`."""
    positive: tuple[str, ...] = ()
    """The quantities that cannot be negative."""
    vanishing: tuple[str, ...] = ()
    """Those of them, such as a depth, without which the flux has no value; see `positivity`."""
    dried: list[Formula] | None = None
    """The state with nothing left moving where one of those has vanished."""
    start_errors: Array | None = None
    """The mean absolute error (D,) of an `initial` that was computed as a steady flow."""
    water: Water | None = None

    @property
    def steady(self) -> bool:
        return self.problem.domain.steady

    @property
    def state(self) -> list[str]:
        """The names of the inputs that hold the state: u0, u1, …."""
        return names("u", len(self.source))

    @property
    def space(self) -> tuple[str, ...]:
        """The inputs that hold the position in space."""
        return self.problem.domain.inputs[: self.problem.domain.dimension]

    @property
    def parameters(self) -> list[str]:
        """The inputs that hold the parameters: mu0, mu1, …."""
        return names("mu", len(self.problem.box))

    @property
    def gradient(self) -> list[list[str]]:
        """The inputs that hold the state's derivatives along each axis in space: ux0, …; uy0, …."""
        return [names(f"u{axis}", len(self.source)) for axis in self.space]

    @property
    def fluxes(self) -> list[Formula]:
        """Every axis's flux, in one list."""
        return [formula for flux in self.flux for formula in flux]

    def is_data(self, formulas: list[Formula]) -> bool:
        """Whether the formulas ignore the state inside."""
        return all(formula.inputs.isdisjoint(self.state) for formula in formulas)

    def place(self, side: str) -> dict[str, Operand]:
        """The inputs that project a point on a side, as formulas of the point's own."""
        return self.problem.domain.place(side)

    def side_inputs(
        self, points: Array, side: str, mu: Array, state: Array | None = None
    ) -> dict[str, Array]:
        """As `inputs`, with the normals, for `points` that the domain has projected on a side."""
        normals = self.problem.domain.name_normals(len(points), side, None if mu.ndim > 1 else mu)
        return self.inputs(points, mu, state) | normals

    def is_uniform(self, formulas: Iterable[Formula]) -> bool:
        """Whether the formulas ignore the position in space."""
        return all(formula.inputs.isdisjoint(self.space) for formula in formulas)

    def guess(self) -> list[Formula]:
        """A rough state everywhere: the initial one, or that of the first side with full data."""
        if self.initial is not None:
            return self.initial
        for name, side in self.sides.items():
            if side and self.is_data(side) and not any(Kind.NORMAL in find_kinds(f) for f in side):
                return substitute(side, self.place(name))
        place = ", ".join(self.problem.domain.axes)
        raise InputError(f"no side prescribes every field, so the law needs guess({place}, mu)")

    def inputs(self, points: Array, mu: Array, state: Array | None = None) -> dict[str, Array]:
        """The formulas' inputs by name, at unit `points` (..., d); see `Problem.inputs`."""
        return self.problem.inputs(points, mu, state)

    def data_samples(self) -> dict[str, dict[str, Array]]:
        """Sample the data, at random positions and parameters.

        Returns, for "initial" and each side that is not open, the formulas' inputs by name, each
        (n,). The state among them is the one that those data prescribe. All callers share them.
        """
        return _draw_samples(self)

    def measure_state(self, name: str) -> float:
        """The largest entry of any state among those `data_samples`, or else one."""
        largest = [np.abs(self.data_samples()[name][u]).max() for u in self.state]
        return np.nan_to_num(largest, posinf=0).max() or 1.0

    def pool_samples(self, count: int = _SAMPLES) -> dict[str, Array]:
        """The first `count` of each of the `data_samples`, as one set."""
        samples = list(self.data_samples().values())
        return {key: np.concatenate([s[key][:count] for s in samples]) for key in samples[0]}

    def flux_jacobians(self, values: dict[str, Array]) -> Array:
        """∂F_d/∂u for every axis d, at inputs of shape (n,): (axes, n, D, D)."""
        count = len(self.state)
        flat = evaluate(jacobian(self.fluxes, self.state), values)
        return flat.reshape(len(self.flux), count, count, -1).transpose(0, 3, 1, 2)

    def wave_speeds(self, values: dict[str, Array]) -> Array:
        """The sizes (axes, n, D) of the eigenvalues of those, and zero where they have none."""
        matrices = np.nan_to_num(self.flux_jacobians(values), posinf=0, neginf=0)
        return np.abs(np.linalg.eigvals(matrices))

    def outward_speeds(self, side: str, values: dict[str, Array]) -> Array:
        """The eigenvalues (n, D) of ∂(F·n)/∂u at points on a side, and zero where it has none."""
        normal = evaluate(self.problem.domain.normal(side), values)
        matrices = np.einsum("dn,dnij->nij", normal, self.flux_jacobians(values)[: len(normal)])
        return np.linalg.eigvals(np.nan_to_num(matrices, nan=0, posinf=0, neginf=0)).real

    def diffusivities(self, values: dict[str, Array]) -> Array:
        """∂G_d/∂(∂u/∂x_d) for each axis d in space, where the state is flat: (axes, n, D, D)."""
        count, flat = len(self.state), {name: 0.0 for axis in self.gradient for name in axis}
        entries = [f for g, du in zip(self.diffusion, self.gradient) for f in jacobian(g, du)]
        matrices = evaluate(substitute(entries, flat), values)
        return matrices.reshape(len(self.diffusion), count, count, -1).transpose(0, 3, 1, 2)

    def measure_diffusivity(self) -> Array:
        """The largest eigenvalue (axes,) of the `diffusivities` at the states of the data."""
        matrices = np.nan_to_num(self.diffusivities(self.pool_samples()), posinf=0, neginf=0)
        return np.abs(np.linalg.eigvals(matrices)).max(axis=(1, 2))


@lru_cache(maxsize=4)
def _draw_samples(law: Statement) -> dict[str, dict[str, Array]]:
    box, count, samples = law.problem.box, len(law.flux), {}
    unit = push_to_faces(np.random.default_rng(0).random((_SAMPLES, count + len(box))))
    points, mu = unit[:, :count], box.from_unit(unit[:, count:])
    for name, side in {"initial": law.guess(), **law.sides}.items():
        if side is not None:
            on = name if name in law.sides else ""
            values = law.side_inputs(law.problem.domain.project(points, on), on, mu)
            for formulas in (law.guess(), side):
                values.update(zip(law.state, evaluate(formulas, values), strict=True))
            samples[name] = values
    return samples
