"""A scheme's loops over the faces of a mesh, inside it and on its sides.

A face's flux is taken at the middle of the time for which it holds. Each of its halves has the
`rate` at which its cell loses by that flux, and what is `owed` beyond that rate since the cell's
step began. Diffusion is explicit, from the mean gradient of two cells, corrected by their jump on
the face.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

from ....law.fluxes import hll, keep_prescribed
from ....symbolic.formula import ZERO, Formula, apply, clip, least, most
from ....symbolic.matrices import Vector, bound_spectrum, dot
from ..program import Entry
from ..sides import penalise_side
from ..stencil import list_between
from ..system import Side
from .program import FACE, MIDDLE, OWN_FACE, link_cell, link_half
from .stencil import Rows, Stencil


class Faces(Stencil):
    """A face has the two ends 0 and 1. On a side, the inside is the first."""

    def _wait(self, end: int) -> Formula:
        """The time from the start of a cell's step to the middle of the face's."""
        last = least(*(self._get("end", link_cell(k)) for k in (0, 1)))
        return (self.now + last) / 2 - self._get("start", link_cell(end))

    def _rise(self, label: Hashable, end: int) -> Formula:
        """What a row gains from a cell's centre to the face."""
        slope = [self._get((z, label), link_cell(end)) for z in ("∂x", "∂y")]
        return dot(slope, self._vector(f"from{end}", OWN_FACE))

    def _on_face(self, end: int) -> list[Formula]:
        cell, since = link_cell(end), self._wait(end)
        state = [
            u + self._rise(("u", k), end) + since * self._get(("∂t", ("u", k)), cell)
            for k, u in enumerate(self._list("u", cell))
        ]
        if self.is_bounded:
            return [clip(state[0], self._get("low", cell), self._get("high", cell))]
        return state

    def _span_waves(self, a: Vector, b: Vector) -> tuple[Formula, Formula]:
        states = [a, b, *([] if self.system.convex else list_between(a, b))]
        slow, fast, _ = zip(*map(self._bound_waves, states))
        return least(*slow), most(*fast)

    def _meet(self) -> tuple[list[Vector], list[Rows]]:
        """For each end of a face, the flux along its normal, and the other rows of its half."""
        states = [self._on_face(end) for end in (0, 1)]
        slow, fast = self._span_waves(*states)
        fluxes = [self.evaluate(self.flux, u, FACE, OWN_FACE) for u in states]
        flux = hll(states[0], states[1], fluxes, slow, fast)
        return self._diffuse([flux] * 2, [{"speed": most(-slow, fast)}] * 2, None)

    def _read_side(self, side: Side, inner: Vector) -> Vector:
        if side.state is None:
            return inner
        return self.evaluate(side.state, inner, MIDDLE if side.open else FACE, OWN_FACE)

    def _cross(self, side: Side, inner: Vector) -> tuple[Vector, Vector, Formula]:
        """A side's state, its flux, and the greatest speed."""
        states = [inner, self._read_side(side, inner)]
        slow, fast = self._span_waves(*states)
        fluxes = [self.evaluate(self.flux, u, FACE, OWN_FACE) for u in states]
        flux = penalise_side(states, fluxes, slow, fast, side.fixed, 1)
        flux = hll(inner, states[1], fluxes, slow, fast) if self.system.is_data(side) else flux
        return states[1], flux, most(-slow, fast)

    def _cross_side(self, side: Side) -> tuple[Vector, Rows]:
        """As `_meet`, for the one cell of a face on a side."""
        _, flux, speed = self._cross(side, self._on_face(0))
        return flux, {"speed": speed}

    def _blend_side(self, side: Side) -> tuple[list[Vector], list[Rows]]:
        """A face that is partly a breach and partly a wall gets its share of either flux."""
        flux, rows = [ZERO] * len(self.fields), Rows()
        for state, flag in self.program.split_cases(side.state or []).items():
            [share] = self.evaluate([flag], [], MIDDLE if side.open else FACE, OWN_FACE)
            part, others = self._cross_side(replace(side, state=list(state) or None))
            flux = [a + apply("where", share, share * f, 0.0) for a, f in zip(flux, part)]
            for name, value in others.items():
                rows[name] = most(apply("where", share, value, 0.0), rows.get(name, 0.0))
        return self._diffuse([flux] * 2, [rows] * 2, side)

    def _diffuse(
        self, fluxes: list[Vector], rows: list[Rows], side: Side | None
    ) -> tuple[list[Vector], list[Rows]]:
        """With the diffusion. On a side the flux is (I − ∂g/∂u) G, as in ../diffusion.py."""
        if not self.viscous or (side and (side.state is None or side.open)):
            return fluxes, rows
        cells, viscous, system = [link_cell(end) for end in (0, 1)], self.viscous, self.system
        slopes = [[self._list(f"u_{z}", cell) for z in "xy"] for cell in cells]
        near, far = (
            [
                u + dot(g, self._vector(f"from{end}", OWN_FACE))
                for u, *g in zip(self._list("u", cell), *slopes[end])
            ]
            for end, cell in enumerate(cells)
        )
        state: Vector = [(a + b) / 2 for a, b in zip(near, far)]
        if side and side.state:
            state = far = list(self._read_side(side, near))
            viscous = keep_prescribed(viscous, side.state, system.state)
        per_distance, normal = self._measure("per_distance", OWN_FACE), self._normal()
        gradient = [
            (g + h) / 2 + n * per_distance * (b - a)
            for n, first, second in zip(normal, *slopes)
            for g, h, a, b in zip(first, second, near, far)
        ]
        viscous = self.evaluate(viscous, [*state, *gradient], FACE, OWN_FACE)
        spectra = [
            f for g, du in zip(system.diffusion, system.gradient) for f in bound_spectrum(g, du)
        ]
        a, b, c, d = (
            apply("abs", z) for z in self.evaluate(spectra, [*state, *gradient], FACE, OWN_FACE)
        )
        stiff = 3 * per_distance * most(a + apply("sqrt", b), c + apply("sqrt", d))
        fluxes = [[f - g for f, g in zip(flux, viscous)] for flux in fluxes]
        return fluxes, [{**row, "speed": row["speed"] + stiff} for row in rows]

    def _settle_face(
        self, fluxes: Sequence[Vector], rows: Sequence[Mapping[Hashable, Formula]], is_inner: bool
    ) -> dict[Entry, Formula]:
        """Book the last flux, and hold the new one. The outer half of a side keeps the total."""
        assignments: dict[Entry, Formula] = {}
        for end, (flux, others) in enumerate(zip(fluxes, rows)):
            half, cell, size = link_half(end), link_cell(end), self._measure(f"size{end}", OWN_FACE)
            start = self._get("start", cell) if is_inner or not end else ZERO
            new: Rows = {**others, "speed": others["speed"] * size / 2}
            if self.system.steady:
                new["local"], new["speed"] = new["speed"], ZERO
            for k, owed in enumerate(self._owe(half, start)):
                rate = new["rate", k] = (1 - 2 * end) * size * self._pace(cell) * flux[k]
                if not self.system.steady:
                    goes_on = apply("less", start, self.now)
                    new["owed", k] = apply("where", goes_on, owed - (self.now - start) * rate, 0.0)
            assignments |= {self.program.work(label, half): f for label, f in new.items()}
        return assignments
