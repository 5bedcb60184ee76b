"""The full model on one mesh: assembly by dolfinx, Newton's method by PETSc SNES.

It solves R(U) = 0, equation (11) of Taddei and Zhang (2020), in one of two ways. Both are ours.

Plain steps solve J δ = -R with the exact Jacobian, and shorten δ by a line search.

Relaxed steps are pseudo-transient continuation (Kelley and Keyes 1998). Step k solves

    (σ_k M / h + J_θ) δ = -R,    σ_k = σ_0 min(fall⁻ᵏ, ‖R‖ / _FAR),

where M is the mass matrix, h each cell's least height, and J_θ the damped Jacobian of
`jacobian.py`. While σ is large a cell feels only its neighbours, so fronts take the scheme's own
profile before they are moved. Each cell then limits its own share of δ, as `limiting.py` says.

Either way the iteration ends at a small residual, or once δ is negligible in L¹.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

import dolfinx
import numpy as np

from ...online.residual.terms import Terms
from ...spaces.triangles import dg_fields, triangle
from ...spaces.triangles.kinds import build_maps
from ...spaces.triangles.mesh import Mesh
from ...symbolic.formula import jacobian, name_values, names
from ...symbolic.tape import Tape
from ...types import Array
from .compiling import compile_forms
from .forms import Forms
from .jacobian import Jacobian, Numbering
from .limiting import Hyperbolicity, limit_step
from .meshes import to_dolfinx
from .petsc_options import PREFIX, SolverOptions, fix_rounding

_DAMPED = 0.6
"""θ in relaxed steps. At 1 the Jacobian is nearly singular at fronts, where incomplete LU then
breaks down; at 0 the viscosity and the state chase each other."""
_FAR = 0.03
"""A start with a smaller residual than this, in scaled units, needs less inertia."""
_LEAST_INERTIA = 3e-3
"""Under this σ a step reaches across hundreds of cells, so its length measures the error."""
_SHORT = 10
"""A step is negligible under this many precisions in L¹, which is 1% of training's tolerance."""
_SETTLED = 4e-3
"""The residual allowed after such a step, as a few thin cells keep switching their viscosity."""
_NOT_FINITE = 1e6
"""Stands for a residual that is not finite: any size that makes the line search step back."""
_NORM = np.sqrt(2)
"""The norm of a residual in dolfinx's basis over that in this package's."""


@dataclass(frozen=True)
class Attempt:
    """The end of a run of Newton's method: the state (cells, size, D), and its residual's norm."""

    state: Array
    converged: bool
    steps: int
    residual: float


@dataclass(frozen=True)
class Relaxation:
    """The inertia σ_0 of the first relaxed step, and the factor by which it falls at each."""

    inertia: float
    fall: float


class FullModel:
    """The discrete law for any parameter and map. Every method is collective on `comm`.

    States are scaled fields, (cells, size, D), in the order of `mesh` and whole on every rank.
    PETSc's vectors hold a rank's own cells, in the order of time and in dolfinx's basis.
    """

    def __init__(
        self,
        terms: Terms,
        constants: Mapping[str, float],
        parameters: int,
        mesh: Mesh,
        degree: int,
        comm: MPI.Comm = MPI.COMM_SELF,
        petsc_options: Mapping[str, object] | None = None,
    ) -> None:
        self.mesh, self.degree, self.comm = mesh, degree, comm
        self._constants = dict(constants)
        self._labels = [*constants, *names("mu", parameters)]
        self.forms = forms = Forms(terms, mesh, to_dolfinx(mesh, comm), degree, self._labels)
        self._residual, *parts = compile_forms([forms.residual, forms.by_state, forms.by_viscosity])
        self._energies = names("e", 2 * terms.fields)
        self._sensor = Tape([*terms["viscosity"], *jacobian(terms["viscosity"], self._energies)])
        self.heights = terms.measure_heights(mesh)
        self._cell = {"height": self.heights[forms.state.cells]}
        self._hyperbolicity = Hyperbolicity(terms, degree)
        self._options = SolverOptions(petsc_options, comm.size)
        self._order = Numbering(forms.state, mesh.corners[..., 1].mean(axis=1))
        kind = self._options.matrix_type
        self._jacobian = Jacobian(parts, forms.state, forms.viscosity, self._order, kind)
        self._sum = dolfinx.la.vector(forms.state.space.dofmap.index_map, terms.fields)
        self._level = 0
        self.extra = np.zeros(len(mesh))
        """A viscosity that is added in each cell, for continuation."""

    def close(self) -> None:
        self._jacobian.matrix.destroy()

    def set_constants(self, constants: Mapping[str, float]) -> None:
        """New scales, which take effect with the next `set_problem`."""
        self._constants = dict(constants)

    def set_problem(self, mu: Array, displacement: Array | None = None) -> None:
        """Choose the parameter, and the map by its Legendre coefficients (2, order, order)."""
        values = {**self._constants, **name_values("mu", mu)}
        self._values, self._level = values, 0
        self.forms.constants.value[:] = [values[label] for label in self._labels]
        modes = np.zeros((1, 2, 1, 1)) if displacement is None else displacement[None]
        maps = build_maps(self.mesh, self.degree, modes).placed
        self.forms.displacement.set(maps.fields[..., 0])
        if self.forms.placement:
            nodes = np.moveaxis(maps.forward(np.ones(1), triangle.nodes(maps.degree)), -1, 0)
            shaped = np.moveaxis(self.forms.terms.apply_shape(nodes, values), 0, -1)
            self.forms.placement.set(dg_fields.interpolate(shaped, maps.degree))
        centres = maps.forward(np.ones(1), np.full((1, 2), 1 / 3))
        self._inputs = {**values, "x": centres[..., 0], "y": centres[..., 1]}
        for table in self.forms.tables.values():
            if table.coefficients:
                table.fill(maps.forward(np.ones(1), table.local), values)

    def _pack(self, state: Array) -> Array:
        """The entries of PETSc's vector for `state`."""
        self.forms.state.set(state)
        return self.forms.state.values[self._order.dofs].ravel()

    def _unpack(self, entries: Array) -> None:
        """Make the entries of PETSc's vector the forms' state."""
        state, dofs = self.forms.state, self._order.dofs
        state.values[dofs] = entries.reshape(*dofs.shape, -1)
        state.function.x.scatter_forward()

    def _gather_dual(self, entries: Array) -> Array:
        """A residual (cells, size, D), tested against this package's basis."""
        self._unpack(entries)
        return self.forms.state.gather() / _NORM**2

    def _load(self, entries: Array) -> Array:
        """Set the state and the viscosity ε, and return ∂ε/∂U (local cells, size, D)."""
        self._unpack(entries)
        state = self.forms.state
        local, bands = state.local(), triangle.bands(self.degree)
        energies = dict(zip(self._energies, (bands @ local**2).reshape(len(local), -1).T))
        epsilon, *derivatives = self._sensor({**energies, **self._cell, **self._values})
        self.forms.viscosity.set_local((epsilon + self.extra[state.cells])[:, None, None])
        return 2 * local * (bands.T @ np.transpose(derivatives).reshape(len(local), 2, -1))

    def _integrate(self, entries: Array) -> Array:
        self._load(entries)
        self._sum.array[:] = 0.0
        dolfinx.fem.assemble_vector(self._sum.array, self._residual)  # type: ignore[arg-type]
        self._sum.scatter_reverse(dolfinx.la.InsertMode.add)
        return self._sum.array.reshape(self.forms.state.values.shape)[self._order.dofs].ravel()

    def _linearise(self, entries: Array, damping: float = 1.0, inertia: float = 0.0) -> None:
        self.forms.inertia.value[...] = inertia
        self._jacobian.assemble(damping * self._load(entries))

    def residual(self, state: Array) -> Array:
        """R (cells, size, D), with a huge number wherever it is not finite."""
        entries = self._integrate(self._pack(state))
        return self._gather_dual(np.where(np.isfinite(entries), entries, _NOT_FINITE))

    def inadmissible(self, state: Array) -> Array:
        """Which cells have complex wave speeds, or no finite residual, at `state`."""
        finite = np.isfinite(self._gather_dual(self._integrate(self._pack(state)))).all(axis=(1, 2))
        return ~finite | self._hyperbolicity.find_complex_speeds(state, self._inputs)

    def jacobian_times(self, state: Array, direction: Array) -> Array:
        self._linearise(self._pack(state))
        vector, product = self._jacobian.matrix.createVecs()
        vector.array[:] = self._pack(direction)
        self._jacobian.matrix.mult(vector, product)
        return self._gather_dual(product.array_r)

    def newton(
        self,
        start: Array,
        precision: float,
        steps: int = 25,
        relaxation: Relaxation | None = None,
        tick: Callable[[], None] = lambda: None,
    ) -> Attempt:
        """Take plain or relaxed steps until the residual is below `precision`, or they settle.

        `tick` is called before each step. What it raises comes out as itself.
        """
        iteration = _Iteration(self, start, precision, relaxation, tick)
        while True:
            reason, residual = iteration.run(steps, self._level)
            if reason != PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE:
                break
            # Go on with a safer preconditioner. None helps with a Jacobian that is not finite.
            safer = self._options.has_level(self._level + 1)
            if not safer or not np.isfinite(self._jacobian.matrix.norm()):
                self._level = 0
                break
            self._level += 1
        if iteration.steps:
            self._options.report_unread()
        self._unpack(iteration.entries)
        state = self.forms.state.gather()
        lost = self._hyperbolicity.find_complex_speeds(state, self._inputs, in_mean=True).any()
        return Attempt(state, reason > 0 and not lost, iteration.steps, residual)


class _Iteration:
    """One call of `FullModel.newton`: the current state, and what SNES calls back."""

    def __init__(
        self,
        model: FullModel,
        start: Array,
        precision: float,
        relaxation: Relaxation | None,
        tick: Callable[[], None],
    ) -> None:
        self._model, self._precision = model, precision
        self._relaxation, self._tick = relaxation, tick
        self.entries, self.steps, self._inertia = model._pack(start), 0, 0.0
        cells, inputs = model._order.cells, model._inputs
        self._inputs = {**inputs, "x": inputs["x"][cells], "y": inputs["y"][cells]}
        # A cell's residual shrinks with its size, so fine regions would else count for nothing.
        self._rows = np.sqrt(model.mesh.density[cells]).repeat(
            len(self.entries) // max(len(cells), 1)
        )

    def run(self, steps: int, level: int) -> tuple[int, float]:
        """Go on, up to `steps` in all. Returns SNES's reason for stopping, and the residual.

        The SNES is new, so nothing is left of an earlier solve that failed or was interrupted.
        """
        model, relaxed = self._model, self._relaxation is not None
        with model._options.apply(level, relaxed), fix_rounding():
            unknown, residual = model._jacobian.matrix.createVecs()
            unknown.array[:] = self.entries
            snes: Any = PETSc.SNES()  # its stubs reject mpi4py's communicators
            self._snes = snes.create(model.comm)
            snes.setOptionsPrefix(PREFIX)
            snes.setUpdate(lambda *_: self._tick())
            snes.setFunction(self._assemble_residual, residual)
            snes.setJacobian(self._assemble_jacobian, model._jacobian.matrix)
            snes.setLineSearchPreCheck(self._inspect_step)
            goal = _NORM * self._precision
            snes.setTolerances(rtol=0.0, atol=goal, stol=0.0, max_it=steps - self.steps)
            # A start from a coarser mesh can have a small residual, and yet be far off.
            snes.setForceIteration(relaxed)
            snes.setFromOptions()
            snes.solve(None, unknown)
        self.entries = unknown.array_r.copy()
        self.steps += snes.getIterationNumber()
        result = snes.getConvergedReason(), snes.getFunctionNorm()
        for thing in (snes, unknown, residual):
            thing.destroy()
        return result

    def _assemble_residual(self, _: PETSc.SNES, unknown: PETSc.Vec, residual: PETSc.Vec) -> None:
        residual.array[:] = self._rows * self._model._integrate(unknown.array_r)
        if not np.isfinite(residual.norm()):
            residual.set(_NOT_FINITE)

    def _assemble_jacobian(self, snes: PETSc.SNES, unknown: PETSc.Vec, *_: PETSc.Mat) -> None:
        if self._relaxation is None:
            self._model._linearise(unknown.array_r)
        else:
            scheduled = self._relaxation.fall ** -(self.steps + snes.getIterationNumber())
            self._inertia = self._relaxation.inertia * min(scheduled, snes.getFunctionNorm() / _FAR)
            self._model._linearise(unknown.array_r, _DAMPED, self._inertia)
        if np.ptp(self._model.mesh.density):
            rows = unknown.duplicate()
            rows.array[:] = self._rows
            self._model._jacobian.matrix.diagonalScale(rows)
            rows.destroy()

    def _inspect_step(self, unknown: PETSc.Vec, step: PETSc.Vec) -> bool:
        """SNES's hook before its line search, which subtracts `step`. True if that is changed."""
        model = self._model
        to_ours, shape = model.forms.state.to_ours, (*model._order.dofs.shape, -1)
        change = step.array.reshape(shape)
        moves = -to_ours @ change
        length = model.mesh.shares[model._order.cells] @ np.linalg.norm(moves, axis=(1, 2))
        short = model.comm.allreduce(length) < _SHORT * self._precision
        settled = short and self._inertia < _LEAST_INERTIA
        self._snes.setTolerances(atol=_NORM * max(self._precision, settled * _SETTLED))
        if self._relaxation is None:
            return False
        state = to_ours @ unknown.array_r.reshape(shape)
        change *= limit_step(state, moves, model._hyperbolicity, self._inputs)[:, None, None]
        return True
