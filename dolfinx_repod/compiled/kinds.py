"""The kernels of each kind of space."""

from __future__ import annotations

from collections.abc import Callable

from ..domain.problem import Problem
from ..errors import InputError
from ..spaces.grids.space import GridSpace
from ..spaces.protocol import Space
from ..spaces.triangles.space import TriangleSpace
from .grids.kernels import GridKernels
from .kernels import Kernels
from .triangles.kernels import TriangleKernels

KERNELS: dict[type[Space], Callable[..., Kernels]] = {
    TriangleSpace: TriangleKernels,
    GridSpace: GridKernels,
}


def compile_kernels(problem: Problem, space: Space, threads: int) -> Kernels:
    if type(space) not in KERNELS:
        raise InputError(f"a model on a {type(space).__name__} cannot be compiled")
    return KERNELS[type(space)](problem, space, threads)
