"""What the layers above need of a `Model`.

`Model.to_pymor` calls up to pyMOR's bindings, which call `solve`. So neither may import the class.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from ..results.solution import Solution
from ..types import Array, Tree
from .surrogate import Surrogate


class TrainedModel(Protocol):
    """A `Model`, from `train`, `fit` or `load`."""

    _surrogate: Surrogate

    @property
    def parameters(self) -> tuple[str, ...]: ...

    @property
    def fields(self) -> tuple[str, ...]: ...

    @property
    def bounds(self) -> Array: ...

    @property
    def domain(self) -> Array: ...

    @property
    def info(self) -> Tree: ...

    @property
    def solve(self) -> Callable[..., Solution]: ...
