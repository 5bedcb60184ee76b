"""A law compiled for the cells of a mesh, and what all its runs share."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache

import numpy as np

from ....symbolic.formula import Formula
from ....symbolic.tape import Tape
from ....types import Array
from ..compiled.stepping import COURANT
from ..system import Side, System
from .compiled.kernels import compile_loops
from .compiled.stepping import TOP, Memory
from .geometry import Geometry
from .program import CELLS, FACES, HALVES
from .scheme import MeshScheme
from .terrain import find_crests
from .water import MeshWaterScheme

_INTERVALS = 2**16
"""The equal parts of the period at which a function of time is sampled, to be integrated."""


class MeshMarcher:
    """The solver of a `system` with these `sides`, on the cells of a `geometry`.

    `watched` is as for `MeshScheme`. `tick` is called a few times a second during a run.
    """

    def __init__(
        self,
        system: System,
        sides: Sequence[Side],
        watched: Sequence[Formula],
        geometry: Geometry,
        tick: Callable[[], None],
    ) -> None:
        self.system, self.geometry, self.tick = system, geometry, tick
        scheme = (MeshWaterScheme if system.water else MeshScheme)(
            system, sides, geometry.slots, watched
        )
        self.width, self.watched = math.sqrt(len(geometry.areas)), len(watched)
        self.program, self.vanishing = scheme.build(), scheme.vanishing
        self.code, self.tables = compile_loops(self.program, 2 + 3 * geometry.slots)
        counts = (
            len(geometry.areas),
            len(geometry.halves),
            int(geometry.halves.max(initial=geometry.used.size - 1)) + 1,
        )
        self.offsets = np.cumsum([0, *np.multiply(counts, self.program.widths)])
        self.links, self.sample = self._link(), cache(geometry.sample)
        self._prepare, self.survey_bed = cache(self._prepare_data), lru_cache(1)(self._survey_bed)

    def _link(self) -> Array:
        """The row of each cell and then each face; see `program`."""
        geometry, (cells, faces, halves) = self.geometry, self.program.widths
        own, slots = np.arange(len(geometry.areas)), np.arange(geometry.used.size)
        links = np.zeros((len(own) + len(geometry.halves), 2 + 3 * geometry.slots), int)
        of_cells, of_faces = links[: len(own)], links[len(own) :]
        of_cells[:, 0], of_cells[:, 1::3] = own * cells, geometry.stencil[0] * cells
        of_cells[:, 2::3] = self.offsets[HALVES] + slots.reshape(len(own), -1) * halves
        beside = np.where(geometry.used, geometry.faces, geometry.faces[:, :1])
        of_cells[:, 3::3] = self.offsets[FACES] + beside * faces
        inner = np.where(geometry.halves < len(slots), geometry.halves, geometry.halves[:, :1])
        of_faces[:, 0] = self.offsets[FACES] + np.arange(len(inner)) * faces
        of_faces[:, [1, 4]] = inner // geometry.slots * cells
        of_faces[:, [2, 5]] = self.offsets[HALVES] + geometry.halves * halves
        return links

    def _prepare_data(
        self, formulas: tuple[Formula, ...], place: int
    ) -> tuple[Tape, list[Array | float]]:
        tape, (points, _) = Tape(formulas, self.system.parameters), self.sample(place)
        values = {**dict(zip("xy", points.T)), self.system.time: self.system.period[0]}
        return tape, tape.prepare(values)

    def read_data(self, formulas: Sequence[Formula], place: int, mu: Mapping[str, Array]) -> Array:
        """At the samples of a `place`: (formulas, k). What needs no parameter is kept."""
        with np.errstate(all="ignore"):
            tape, prepared = self._prepare(tuple(formulas), place)
            shape = self.sample(place)[0].shape[:1]
            return np.array([np.broadcast_to(row, shape) for row in tape.run(prepared, mu)])

    def _survey_bed(self, fixed: tuple[tuple[str, Array], ...]) -> tuple[Array, Array]:
        assert self.system.water is not None
        return find_crests(self.system.water.bed, self.geometry, dict(fixed))

    def allocate(self, mu: Mapping[str, Array]) -> Memory:
        """The arrays of a run, with nothing in its records yet."""
        system, duration = self.system, self.system.period[1] - self.system.period[0]
        steps = 1 if system.steady else 2 ** math.ceil(math.log2(self.width))
        geometry, program, find = self.geometry, self.program, self.program.find_column
        cells, starts = len(geometry.areas), geometry.starts
        times = system.period[0] + duration * (np.arange(_INTERVALS) + 0.5) / _INTERVALS
        signals = Tape([*program.signals])({system.time: times, **mu})
        columns = {name: find(CELLS, name) for name in ("start", "end", "growth")}
        widths = dict(zip(("cell_width", "face_width", "half_width"), program.widths))
        rooms = dict.fromkeys(("levels", "stamps", "ends", "reserves", "due", "moved"), cells)
        rooms |= {"met": len(geometry.halves) + len(starts), "fresh": cells + geometry.used.size}
        rooms |= {
            "counts": len(starts),
            "filled": TOP + 1,
            "buckets": (TOP + 1) * cells,
            "clock": 4,
        }
        return Memory(
            **{name: np.zeros(count, np.int8) for name, count in rooms.items()},
            **columns,
            **widths,
            code=self.code,
            records=np.zeros(self.offsets[-1], np.int8),
            links=self.links,
            uniforms=np.r_[np.zeros(len(program.uniforms)), self.tables],
            cells=cells,
            slots=geometry.slots,
            sides=len(starts) - 2,
            starts=starts,
            faces=geometry.faces,
            across=geometry.across,
            halves=geometry.halves,
            face_offset=self.offsets[FACES],
            half_offset=self.offsets[HALVES],
            store=find(CELLS, ("u", self.vanishing)),
            speed=find(HALVES, "speed"),
            outflow=find(HALVES, ("rate", self.vanishing)),
            share=find(FACES, "share"),
            tick=(1.0 if system.steady else duration / steps) / 2**TOP,
            ticks=steps << TOP,
            courant=[COURANT, 1.0],
            signals=np.pad(signals.cumsum(axis=1), ((0, 0), (1, 0))),
            signal_columns=[find(CELLS, ("signal", k)) for k in program.signals.values()],
            signal_count=len(signals),
            intervals=_INTERVALS,
        )
