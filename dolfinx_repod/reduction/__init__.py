"""The reduction's stages, each a function on plain arrays that can be used alone."""

from ..parameters.pod import pod
from ..parameters.regression import regress
from ..registration.greedy import register
from ..registration.series import register_series
from .quadrature import empirical_quadrature
from .test_space import empirical_test_space

__all__ = [
    "empirical_quadrature",
    "empirical_test_space",
    "pod",
    "register",
    "register_series",
    "regress",
]
