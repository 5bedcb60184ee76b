"""Stored models as their release answered."""

from dolfinx_repod.online.model import _rebuilt
from dolfinx_repod.storage import container


def load_unlimited(path):
    """Without the bounds that a file of format 1 or 2 gets when it is opened."""
    return _rebuilt(container.read(path) | {"bounded": 1})
