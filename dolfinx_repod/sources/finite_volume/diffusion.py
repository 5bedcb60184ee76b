"""Diffusion inside a step of the scheme, by Runge-Kutta-Legendre stages.

The step of the waves and the source is frozen as a `push` p, and with D(v) = ∇·G(v, ∇v),

    dv/dt = D(v) + p/dt,    v(0) = u,

is solved over the step by RKL2 (Meyer, Balsara and Aslam 2014). Its s stages are stable while dt
times the largest eigenvalue of D, the `stiffness`, is under (s² + s − 2)/2, so the waves alone
choose dt. The mean of D over the last step, the `pull`, enters the predictor and the source's step.
That makes the whole of second order with one solve a step, where Strang's splitting takes two. And
it leaves a steady balance as it is, such as a boundary layer. This coupling is ours.

G is taken on the faces, from the mean and the central differences of the cells beside them. On a
side the difference is to its state g, and the flux is (I − ∂g/∂u) G.
"""

from __future__ import annotations

from ...law.fluxes import keep_prescribed
from ...rounding import TINY
from ...symbolic.formula import ONE, ZERO, Formula, apply, most, total
from ...symbolic.matrices import Vector, bound_spectrum
from .program import CELL, FINISH, HERE, STAGE, STAGE_WEIGHTS, Entry, Loop, Shift
from .scheme import Scheme
from .sides import keep_finite

LOCAL_STIFFNESS = 2.0
"""A local step times the stiffness is at most this times the cells along an axis. Then diffusion
crosses the grid in about as many steps as a wave does."""


class DiffusiveScheme(Scheme):
    """The scheme of a system with diffusion. A level also has the pull and the stiffness."""

    def _name_rows(self) -> list[object]:
        *first, rate = super()._name_rows()
        return [*first, *(("pull", k) for k in self.fields), "stiffness", rate]

    def _pull(self) -> Vector:
        return [self._stored("old", ("pull", k)) for k in self.fields]

    def _update(self, change: Vector) -> list[Loop]:
        program, old, new = self.program, self._state("old"), self._state("new")
        push = [a - self.dt * b for a, b in zip(change, self._pull())]
        # Without stages, the first weight is one and the push is all of the step.
        start = {Entry("new", k): old[k] + self.weights[0] * push[k] for k in self.fields}
        loops = [Loop(start | dict(zip(self._scratch("push", 0), push))), *self._extend_all()]
        stage = [self._diffuse_inside(axis) for axis in self.axes]
        stage += [self._diffuse_across(*side) for side in self.sides]
        stage += [self._stage(), *self._extend_all()]

        finish = self._conclude(new)
        for k, pushed in enumerate(self._read("push", 0)):
            pull = (new[k] - old[k] - pushed) / most(self.dt, TINY)
            finish.assignments[self._entry("new", ("pull", k))] = pull
        ends = [self._fill_ghosts(*side) for side in self.sides]
        ends += [self._bound_inside(), *(self._bound_across(*side) for side in self.sides)]
        program.diffuses = True
        loops += [loop._replace(phase=STAGE) for loop in stage]
        return loops + [loop._replace(phase=FINISH) for loop in [finish, *ends]]

    @property
    def weights(self) -> list[Formula]:
        return self.uniforms[STAGE_WEIGHTS]

    def _extend_all(self) -> list[Loop]:
        """Ghost cells for the derivatives along a side."""
        entries = [Entry("new", k) for k in self.fields]
        return [
            self._join(entries, axis, end)
            if self.system.sides[axis][end].joined
            else Loop(self._extend(axis, end) if len(self.axes) > 1 else {}, 2 * axis + end)
            for axis, end in self.sides
        ]

    def _slopes(self, axis: int, across: Vector, face: Shift) -> list[Formula]:
        """The flat gradient on a shifted cell's high face, from the difference `across` it."""
        gradient = []
        for other in self.axes:
            differences = across
            if other != axis:
                corners = [
                    [self._state("new", (other, k), (axis, face[1] + beyond)) for k in (-1, 1)]
                    for beyond in (0, 1)
                ]
                differences = [total(b[k] - a[k] for a, b in corners) / 4 for k in self.fields]
            gradient += [self.per_step[other] * difference for difference in differences]
        return gradient

    def _diffuse_inside(self, axis: int) -> Loop:
        evaluate, pairs = self.program.evaluate, [self._state("new", (axis, k)) for k in (0, 1)]
        mean, across = zip(*(((a + b) / 2, b - a) for a, b in zip(*pairs)))
        inputs = [*mean, *self._slopes(axis, across, HERE)]
        [near], [far] = (evaluate([self.system.within(axis)], [], CELL, (axis, k)) for k in (0, 1))
        flux = [near * far * g for g in evaluate(self.system.diffusion[axis], inputs, axis)]
        return Loop(dict(zip(self._scratch("flux", axis), flux)))

    def _side_inputs(self, axis: int, end: int) -> list[Formula]:
        """The state and gradient on a side that is stated."""
        stated, face, outward = self.system.sides[axis][end].state, (axis, -end), 2 * end - 1
        inner = self._state("new", (axis, -outward))
        outer = self.program.evaluate(stated or [], inner, axis, face)
        across = [2 * outward * (g - u) for g, u in zip(outer, inner)]
        return [*outer, *self._slopes(axis, across, face)]

    def _diffuse_across(self, axis: int, end: int) -> Loop:
        side, face = self.system.sides[axis][end], (axis, -end)
        if side.joined:
            return self._join([] if end else self._scratch("flux", axis), axis, end)
        flux = [ZERO] * len(self.fields)
        if side.state is not None and not side.open:
            flux = keep_prescribed(self.system.diffusion[axis], side.state, self.system.state)
            flux = self.program.evaluate(flux, self._side_inputs(axis, end), axis, face)
        return Loop(dict(zip(self._scratch("flux", axis, face), flux)), 2 * axis + end)

    def _stage(self) -> Loop:
        """Yⱼ = μ Yⱼ₋₁ + ν Yⱼ₋₂ + (1 − μ − ν) Y₀ + μ̃ Mⱼ₋₁ + γ̃ M₀, where M = p + dt D(Y)."""
        opening, mu, nu, mu_tilde, gamma_tilde = self.weights
        assignments = {}
        rows = zip(self._state("old"), self._state("new"), self._divergence())
        for k, (old, new, inflow) in enumerate(rows):
            change = self._read("push", 0)[k] + self.dt * inflow
            first = apply("where", opening, change, self._read("first", 0)[k])
            before = apply("where", opening, old, self._read("before", 0)[k])
            moved = mu * (new - old) + nu * (before - old) + mu_tilde * change + gamma_tilde * first
            assignments[Entry("new", k)] = old + moved
            assignments[self._scratch("first", 0)[k]] = first
            assignments[self._scratch("before", 0)[k]] = new
        return Loop(assignments)

    def _stiffness(
        self, axis: int, inputs: Vector, place: int, shift: Shift, cell: Shift
    ) -> Formula:
        """Four times the largest diffusivity along an axis, over the square of a `cell`'s width."""
        spectrum = bound_spectrum(self.system.diffusion[axis], self.system.gradient[axis])
        centre, square = self.program.evaluate(spectrum, inputs, place, shift)
        largest = apply("abs", centre) + apply("sqrt", apply("abs", square))
        return 4 * self.per_step[axis] * self._per_length(axis, cell) * largest

    def _bound_inside(self) -> Loop:
        u, bounds = self._state("new"), []
        for k in (-1, 1):  # either one-sided gradient, since the diffusivity may depend on it
            pairs = [(axis, zip(u, self._state("new", (axis, k)))) for axis in self.axes]
            slopes = [k * self.per_step[axis] * (b - a) for axis, both in pairs for a, b in both]
            each = (self._stiffness(axis, [*u, *slopes], CELL, HERE, HERE) for axis in self.axes)
            bounds.append(total(each))
        bound, assignments = most(*bounds), {}
        if self.system.steady:
            rate = most(self._stored("new", "local_rate"), bound * self.per_count / LOCAL_STIFFNESS)
            bound, assignments = bound / rate, {self._entry("new", "local_rate"): rate}
        return Loop({**assignments, self._entry("new", "stiffness"): keep_finite(bound)})

    def _bound_across(self, axis: int, end: int) -> Loop:
        """A side's state may diffuse faster than any inside."""
        side, bound, inward = self.system.sides[axis][end], ZERO, (axis, 1 - 2 * end)
        if side.state is not None and not side.open:
            inputs = self._side_inputs(axis, end)
            bound = self._stiffness(axis, inputs, axis, (axis, -end), inward)
            bound /= self._stored("new", "local_rate", inward) if self.system.steady else ONE
        return Loop({self._entry("new", "stiffness"): keep_finite(bound)}, 2 * axis + end)
