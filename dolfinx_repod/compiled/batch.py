"""A batch of solutions that is read by kernels. What they leave alone, NumPy reads."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from ..arguments import as_floats
from ..jit.functions import find_scratch, share_rows
from ..results.batch import SideValues, SolutionBatch
from ..results.reader import Reader
from ..types import REAL, Array, Coordinates
from .frame import IRREGULAR, OUTSIDE, SUMS
from .kernels import ONLY, POINT_COST, Kernels, SideKernels, sort_rows

Code = TypeVar("Code", bound=SideKernels)


@dataclass(eq=False)
class SideBatch(SolutionBatch, Generic[Code]):
    """Its `kernels` read its sides.

    Its arrays, and the parameters that it gets, are contiguous. It pickles as a plain batch.
    """

    kernels: Code

    def __getitem__(self, rows: slice | Array) -> SideBatch[Code]:
        alpha, a = np.ascontiguousarray(self.alpha[rows]), np.ascontiguousarray(self.a[rows])
        return replace(self, alpha=alpha, a=a)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return SolutionBatch, (self.space, self.alpha, self.a)

    def read_side(self, reader: Reader, mu: Array, name: str, s: Array | None) -> Array | None:
        return self.kernels.read_side(reader.names[0], mu, self.alpha, self.a, name, s)

    def weigh_side(self, reader: Reader, mu: Array, name: str) -> SideValues | None:
        return self.kernels.weigh_side(reader.names[0], mu, self.alpha, self.a, name)


class CompiledBatch(SideBatch[Kernels]):
    """Its kernels read points and gauges too."""

    def _run(self, number: int, mu: Array, points: Sequence[Array], out: Array) -> int:
        """Fill `out` (n, …, outputs) at contiguous `points`, and return what the kernel reports."""
        kernels, count = self.kernels, points[0].size
        if not count:
            return 0
        if (plan := kernels.last_plan)[0] != count:
            plan = kernels.last_plan = (count, *kernels.plan_memory(count))
        _, slots, room = plan
        places = kernels.list_places(points, count)
        data, frame, alpha, a = kernels.memory, kernels.frame.memory, self.alpha, self.a
        args = (data, frame, number, out.shape[-1], mu, alpha, a) + places  # faster than a *
        if len(alpha) == 1:
            return kernels.read(*args + (out, slots, ONLY, 1, find_scratch(room)))
        return self._share((*args, out, slots), room, POINT_COST * count)

    def _share(self, args: Sequence[object], room: int, cost: float) -> int:
        def job(first: int, end: int, work: Array) -> int:
            return self.kernels.read(*args, sort_rows(self.a, first, end), end - first, work)

        return share_rows(job, (), room, len(self.alpha), self.kernels.threads, cost)

    def read(
        self, names: tuple[str, ...], mu: Array, coordinates: Coordinates, outside: object
    ) -> Array | None:
        points, number = _broadcast(coordinates), self.kernels.numbers.get(names)
        if (
            not points
            or number is None
            or type(outside) is not str
            or outside not in ("raise", "nan")
        ):
            return None
        out = np.empty((len(mu),) + points[0].shape + (len(names),))
        status = self._run(number, mu, points, out)
        return None if status >= (OUTSIDE if outside == "raise" else IRREGULAR) else out

    def tabulate(self, points: Array) -> Array:
        out = np.empty((len(self.alpha), points.shape[1], len(self.space.scales)))
        irregular = self._run(SUMS, out, [*np.ascontiguousarray(points, dtype=float)], out)
        return super().tabulate(points) if irregular else out

    def values(self, row: Array, points: Array) -> Array:
        values = self.kernels.evaluate(self.alpha, self.a, row, points)
        return super().values(row, points) if values is None else values

    def search_lines(
        self, name: str, mu: Array, places: Array, sign: float, levels: Array | None = None
    ) -> tuple[Array, Array] | None:
        return self.kernels.search_lines(name, mu, self.alpha, self.a, places, sign, levels)


def _broadcast(coordinates: Coordinates) -> Sequence[Array] | None:
    """Contiguous floats of one shape, or None if the `coordinates` are no such thing."""
    shape = None
    for z in coordinates:
        if type(z) is not np.ndarray or z.dtype is not REAL or not z.flags.carray:
            break
        if shape is None:
            shape = z.shape
        elif z.shape != shape:
            break
    else:
        return coordinates  # type: ignore[return-value]  # a cast would cost a call
    if any(z is None for z in coordinates):
        return None
    try:
        arrays = [z if type(z) is float else as_floats(z) for z in coordinates]
        points = np.empty((len(arrays), *np.broadcast(*arrays).shape))
    except (TypeError, ValueError, OverflowError):
        return None
    for axis, z in enumerate(arrays):
        points[axis] = z
    return [points[axis, ...] for axis in range(len(arrays))]
