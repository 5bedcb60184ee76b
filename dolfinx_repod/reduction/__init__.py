"""The reduction's stages, each a function on plain arrays that can be used alone."""

from ..numerics.regression import regress
from .compression import pod
from .quadrature import empirical_quadrature
from .registration import register
from .series import register_series
from .testing import empirical_test_space

__all__ = [
    "empirical_quadrature",
    "empirical_test_space",
    "pod",
    "register",
    "register_series",
    "regress",
]
