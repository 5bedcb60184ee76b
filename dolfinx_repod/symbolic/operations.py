"""The operations that a formula may hold, as NumPy does them."""

import operator
from collections.abc import Callable

import numpy as np

from ..types import Array


def _erf(values: Array) -> Array:
    from scipy.special import erf

    return erf(values)


OPERATIONS: dict[str, tuple[int, Callable[..., Array]]] = {
    "add": (2, operator.add),  # on single numbers, these are ten times as quick as NumPy's
    "sub": (2, operator.sub),
    "mul": (2, operator.mul),
    "div": (2, np.divide),
    "pow": (2, np.power),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "less": (2, lambda a, b: np.less(a, b) * 1.0),
    "where": (3, np.where),
    **{name: (1, getattr(np, name)) for name in "abs sqrt exp sin cos tan sinh cosh tanh".split()},
    **{f"a{name}": (1, getattr(np, f"arc{name}")) for name in ("sin", "cos", "tan")},
    "ln": (1, np.log),
    "erf": (1, _erf),
}
"""Name -> (number of operands, NumPy function). Constants, inputs and tables carry data instead.

"where" takes its first branch where the flag is not zero. `apply` makes every flag 0 or 1.
"""
