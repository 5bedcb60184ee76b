"""The kernels of each kind of space."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from ..domain.problem import Problem
from ..results.batch import SolutionBatch
from ..spaces.grids.space import GridSpace
from ..spaces.meshes.space import MeshSpace
from ..spaces.protocol import Space
from ..spaces.triangles.curved.space import CurvedSpace
from ..spaces.triangles.space import TriangleSpace
from ..types import Array
from .batch import CompiledBatch, SideBatch
from .grids.kernels import GridKernels
from .meshes.batch import MeshBatch, MeshKernels
from .triangles.kernels import TriangleKernels
from .triangles.sides import Sides

KERNELS: dict[type[Space], tuple[Callable[..., object], Callable[..., SolutionBatch[Space]]]] = {
    TriangleSpace: (TriangleKernels, CompiledBatch),
    CurvedSpace: (Sides, SideBatch),
    GridSpace: (GridKernels, CompiledBatch),
    MeshSpace: (MeshKernels, MeshBatch.of),
}
"""What compiles a space, and what makes a batch of its members that those kernels read."""


def compile_members(
    problem: Problem, space: Space, threads: int
) -> Callable[[Array, Array], SolutionBatch[Space]]:
    """What makes a batch from α and a. NumPy reads a kind of space that has no kernels."""
    if type(space) not in KERNELS:
        return partial(SolutionBatch, space)
    compile_kernels, build_batch = KERNELS[type(space)]
    kernels = compile_kernels(problem, space, threads)
    return lambda alpha, a: build_batch(space, alpha, a, kernels)
