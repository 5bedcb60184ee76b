"""Type aliases shared by every layer."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
REAL = np.dtype(float)
"""For `dtype is REAL`, which is several times as fast as `dtype == float`."""
Coordinates = Sequence[ArrayLike | None]
"""What the user gave for each axis, if anything."""
Tree = dict[str, Any]
"""Nested arrays, numbers and strings: the form in which everything is stored."""
