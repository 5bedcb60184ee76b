"""The full model on one mesh: assembly by dolfinx, Newton's method by PETSc SNES."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc as _PETSc

import dolfinx.fem.petsc
import numpy as np
import ufl

from ..dg.terms import Terms
from ..geometry import triangle
from ..geometry.maps import MapSpace, map_degree
from ..geometry.mesh import Mesh
from ..symbolic.formula import jacobian, names
from ..symbolic.tape import Tape
from ..types import Array
from .compiling import compile_forms
from .forms import Forms
from .limiting import Hyperbolicity, Limiter
from .meshes import to_dolfinx
from .petsc_options import PREFIX, SolverOptions, fix_rounding

PETSc: Any = _PETSc  # its type stubs reject its own enums and mpi4py's communicators
_DAMPED = 0.65
"""The share of ∂R/∂ε ∂ε/∂U kept if steps falter: in full, it is near singular at contacts."""
_SHORT, _SETTLED = 20, 3000
"""In units of the precision: a step in L¹ that is short, and the residual allowed after it."""
_KEEP = 0.1
"""A Jacobian is kept for as long as a step leaves less than this share of the residual."""


@dataclass(frozen=True)
class Attempt:
    """The end of one run of Newton's method."""

    state: Array
    converged: bool
    steps: int
    residual: float


def _assemble(matrix: Any, form: Any) -> None:
    matrix.zeroEntries()
    dolfinx.fem.petsc.assemble_matrix(matrix, form)
    matrix.assemble()


class FullModel:
    """The discrete law for any parameter and map. Every method is collective on `comm`.

    States are scaled fields, (cells, size, D), in the order of `mesh` and whole on every rank.
    """

    def __init__(
        self,
        terms: Terms,
        constants: Mapping[str, float],
        parameters: int,
        mesh: Mesh,
        degree: int,
        comm: MPI.Comm = MPI.COMM_SELF,
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        self.mesh, self.degree, self.comm = mesh, degree, comm
        self._constants = dict(constants)
        self._labels = [*constants, *names("mu", parameters)]
        self.forms = forms = Forms(terms, mesh, to_dolfinx(mesh, comm), degree, self._labels)
        state, viscosity = forms.state, forms.viscosity
        frozen = ufl.derivative(forms.residual, state.function)
        by_viscosity = ufl.derivative(forms.diffusion, viscosity.function)
        compiled = compile_forms([forms.residual, frozen, by_viscosity])
        self._residual, self._frozen, self._by_viscosity = compiled
        self._energies = names("e", 2 * terms.fields)
        self._sensor = Tape([*terms["viscosity"], *jacobian(terms["viscosity"], self._energies)])
        self._cell = {"height": mesh.heights[state.cells]}
        self.extra = np.zeros(len(mesh))
        """A viscosity that is added in each cell, for continuation."""

        with fix_rounding():
            self._vector: Any = dolfinx.fem.petsc.create_vector(state.space)
            self._unknown = self._vector.duplicate()
        self._matrix: Any = dolfinx.fem.petsc.create_matrix(self._frozen)
        self._coupling = dolfinx.fem.petsc.create_matrix(self._by_viscosity)
        _assemble(self._matrix, self._frozen)  # for the pattern
        self._options = SolverOptions(petsc_options, comm.size)
        self._blocked = self._in_blocks(PETSc.Mat())
        columns = viscosity.first_global_dofs()
        self._by_column, self._columns = np.argsort(columns), np.sort(columns)
        self._blocks = (state.first_global_dofs() // triangle.size(degree)).astype(PETSc.IntType)
        self._norm = 0.0
        self._slow = 0
        self._hyperbolicity = Hyperbolicity(terms, degree)
        self._limiter: Limiter | None = None
        self._snes = PETSc.SNES().create(comm)
        self._snes.setOptionsPrefix(PREFIX)
        self._snes.setLineSearchPreCheck(self._before_step)
        self._snes.setFunction(self._assemble_residual, self._vector)
        self._snes.setJacobian(self._assemble_jacobian, self._blocked)
        self._level = 0

    def _in_blocks(self, target: Any) -> Any:
        """The Jacobian with a block for each pair of cells, which incomplete LU treats whole."""
        count = self.forms.terms.fields
        self._matrix.setBlockSize(count * triangle.size(self.degree))
        try:
            return self._matrix.convert(self._options.matrix_type, target)
        finally:
            self._matrix.setBlockSize(count)

    def close(self) -> None:
        matrices = (self._matrix, self._blocked, self._coupling)
        for thing in (self._snes, *matrices, self._vector, self._unknown):
            thing.destroy()

    def set_constants(self, constants: Mapping[str, float]) -> None:
        """New scales, which take effect with the next `set_problem`."""
        self._constants = dict(constants)

    def set_problem(self, mu: Array, displacement: Array | None = None) -> None:
        """Choose the parameter, and the map by its Legendre coefficients (2, order, order)."""
        values = {**self._constants, **dict(zip(names("mu", len(mu)), mu, strict=True))}
        self._slow = 0
        if self._level:
            self._precondition(0)
        self.forms.constants.value[:] = [values[label] for label in self._labels]
        modes = np.zeros((1, 2, 1, 1)) if displacement is None else displacement[None]
        maps = MapSpace(self.mesh, map_degree(self.degree), modes)
        self.forms.displacement.set(maps.fields[..., 0])
        centres = maps.forward(np.ones(1), np.full((1, 2), 1 / 3))
        self._inputs = {**values, "x": centres[..., 0], "y": centres[..., 1]}
        for table in self.forms.tables.values():
            if table.given:
                table.fill(maps.forward(np.ones(1), table.local), values)

    def _load(self, vector: Any) -> Array:
        """Make `vector` the state, set the viscosity ε, and return ∂ε/∂U (cells, size, D)."""
        state = self.forms.state
        state.function.x.array[: vector.getLocalSize()] = vector.array_r
        state.function.x.scatter_forward()
        local, bands = state.local(), triangle.bands(self.degree)
        energies = dict(zip(self._energies, (bands @ local**2).reshape(len(local), -1).T))
        epsilon, *derivatives = self._sensor({**energies, **self._cell, **self._constants})
        self.forms.viscosity.set_local((epsilon + self.extra[state.cells])[:, None, None])
        return 2 * local * (bands.T @ np.transpose(derivatives).reshape(len(local), 2, -1))

    def _integrate(self, unknown: Any) -> None:
        self._load(unknown)
        with self._vector.localForm() as local:
            local.set(0.0)
        dolfinx.fem.petsc.assemble_vector(self._vector, self._residual)
        self._vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)

    def _assemble_residual(self, snes: Any, unknown: Any, vector: Any) -> None:
        self._integrate(unknown)
        if not np.isfinite(self._vector.norm()):
            # The state left the flux's domain; a huge residual makes the line search step back.
            self._vector.set(1e6)
        if vector.handle != self._vector.handle:
            self._vector.copy(vector)

    def _assemble_jacobian(self, snes: Any, unknown: Any, matrix: Any, _: Any) -> None:
        """∂R/∂U with the viscosity frozen, plus ∂R/∂ε ∂ε/∂U."""
        if snes is not None:
            before, self._norm = self._norm, snes.getFunctionNorm()
            if snes.getIterationNumber() and self._norm < _KEEP * before:
                return
            self._slow += snes.getIterationNumber() > 0 and self._norm > 0.4 * before
        # The first step from another mesh always raises the residual, so it is forgiven.
        feedback = _DAMPED if self._limiter is not None and self._slow > 1 else 1.0
        derivatives = self.forms.state.to_ours.T @ self._load(unknown)
        _assemble(self._matrix, self._frozen)
        _assemble(self._coupling, self._by_viscosity)
        self._in_blocks(matrix)
        # A cell's viscosity depends on that cell alone, so each block is an outer product.
        starts, columns, values = self._coupling.getValuesCSR()
        size = derivatives[0].size
        pointers = starts[::size] // size
        row = np.repeat(np.arange(len(pointers) - 1), np.diff(pointers))
        entries = (
            starts[:-1].reshape(-1, size)[row] + (np.arange(len(row)) - pointers[row])[:, None]
        )
        cell = self._by_column[np.searchsorted(self._columns, columns[entries[:, 0]])]
        left = feedback * values[entries] / self.forms.viscosity.to_ours.item()
        blocks = left[:, :, None] * derivatives.reshape(-1, 1, size)[cell]
        matrix.setValuesBlockedCSR(pointers, self._blocks[cell], blocks, PETSc.InsertMode.ADD)
        matrix.assemble()

    def _before_step(self, unknown: Any, step: Any) -> bool:
        """SNES's hook before its line search, which subtracts `step`. True if that is changed."""
        field = self.forms.state
        dofs, count = field.dofs[: field.owned], self.forms.terms.fields
        values, change = unknown.array_r.reshape(-1, count), step.array.reshape(-1, count)
        moves = -field.to_ours @ change[dofs]
        areas = self.mesh.areas[field.cells[: field.owned]]
        length = self.comm.allreduce(areas @ np.linalg.norm(moves, axis=(1, 2)))
        # The viscosity of a few thin cells can flicker long after the solution has settled in L¹.
        settled = length < _SHORT * self._precision
        # Residuals are measured against this package's basis, which is √2 times smaller.
        goal = max(self._precision, settled * min(_SETTLED * self._precision, 4e-3))
        self._snes.setTolerances(atol=np.sqrt(2) * goal)
        if self._limiter is not None:
            change[dofs] *= self._limiter(field.to_ours @ values[dofs], moves)[:, None, None]
        return self._limiter is not None

    def _set_unknown(self, state: Array) -> None:
        self.forms.state.set(state)
        self._unknown.array[:] = self.forms.state.function.x.array[: self._unknown.getLocalSize()]

    def _as_dual(self, vector: Any) -> Array:
        """A residual vector, tested against this package's basis."""
        field = self.forms.state
        field.function.x.array[: vector.getLocalSize()] = vector.array_r
        return np.linalg.inv(field.to_ours @ field.to_ours.T) @ field.gather()

    def residual(self, state: Array) -> Array:
        self._set_unknown(state)
        self._assemble_residual(None, self._unknown, self._vector)
        return self._as_dual(self._vector)

    def inadmissible(self, state: Array) -> Array:
        """Which cells have complex wave speeds, or no finite residual, at `state`."""
        self._set_unknown(state)
        self._integrate(self._unknown)
        finite = np.isfinite(self._as_dual(self._vector)).all(axis=(1, 2))
        return ~finite | self._hyperbolicity.find_complex_speeds(state, self._inputs)

    def jacobian_times(self, state: Array, direction: Array) -> Array:
        self._set_unknown(state)
        self._assemble_jacobian(None, self._unknown, self._blocked, None)
        self._set_unknown(direction)
        self._blocked.mult(self._unknown, self._vector)
        return self._as_dual(self._vector)

    def _precondition(self, level: int) -> None:
        """Start the linear solver afresh; once MUMPS has failed, it refuses every later matrix."""
        self._snes.getKSP().reset()
        self._snes.getKSP().getPC().setType("none")
        self._level = level

    def _iterate(self) -> int:
        """Run SNES, with a safer preconditioner after each failed linear solve; count its steps."""
        search, count = "bt" if self._limiter is None else "basic", 0
        while True:
            with self._options.apply(self._level, search), fix_rounding():
                self._snes.setFromOptions()
                self._snes.solve(None, self._unknown)
            count += self._snes.getIterationNumber()
            if self._snes.getConvergedReason() != PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE:
                return count
            # None helps with a Jacobian that is not finite.
            safer = self._options.has_level(self._level + 1)
            hopeless = not safer or not np.isfinite(self._matrix.norm())
            self._precondition(0 if hopeless else self._level + 1)
            if hopeless:
                return count

    def newton(
        self,
        start: Array,
        precision: float,
        steps: int = 25,
        inertia: float = 0.0,
        limited: bool = False,
    ) -> Attempt:
        """Iterate from `start` until the residual is below `precision`, or the state settles.

        With `inertia`, this is one implicit step in pseudo-time, of 1 / inertia cell heights.
        If `limited`, each cell shortens its own step in place of the line search.
        """
        own = self.forms.state.cells[: self.forms.state.owned]
        inputs = {**self._inputs, "x": self._inputs["x"][own], "y": self._inputs["y"][own]}
        self._limiter = Limiter(self._hyperbolicity, inputs) if limited else None
        self.forms.inertia.value[...] = inertia
        self.forms.anchor.set(start)
        self._set_unknown(start)
        self._precision = precision
        self._snes.setTolerances(rtol=0.0, atol=np.sqrt(2) * precision, stol=0.0, max_it=steps)
        # A start from a coarser mesh can have a small residual and still be far from the solution.
        self._snes.setForceIteration(limited)
        count = self._iterate()
        if count:
            self._options.report_unread()
        self._load(self._unknown)
        self.forms.inertia.value[...] = 0.0
        state = self.forms.state.gather()
        lost = self._hyperbolicity.find_complex_speeds(state, self._inputs, in_mean=True).any()
        converged = self._snes.getConvergedReason() > 0 and not lost
        return Attempt(state, converged, count, self._snes.getFunctionNorm())
