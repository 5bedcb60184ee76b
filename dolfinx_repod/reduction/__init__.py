"""The reduction's stages, each a function on plain arrays, and tools to study a trained model."""

from ..parameters.pod import pod
from ..parameters.regression import regress
from .quadrature import empirical_quadrature
from .registration.greedy import register
from .registration.series import register_series
from .studies import best_fit, pull_back, reproject
from .test_space import empirical_test_space

__all__ = [
    "best_fit",
    "empirical_quadrature",
    "empirical_test_space",
    "pod",
    "pull_back",
    "register",
    "register_series",
    "regress",
    "reproject",
]
