"""Type aliases shared by every layer."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Coordinates = Sequence[ArrayLike | None]
"""What the user gave for each axis, if anything."""
Tree = dict[str, Any]
"""Nested arrays, numbers and strings: the form in which everything is stored."""
