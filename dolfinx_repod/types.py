"""Type aliases shared by every layer."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Tree = dict[str, Any]
"""Nested arrays, numbers and strings: the form in which everything is stored."""
