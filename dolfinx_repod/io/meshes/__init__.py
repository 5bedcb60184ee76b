"""Meshes and the values on them, in the files of other programs.

A format's adapter yields a `Stored`, `layout` makes a mesh of it, and `runs` checks runs together.
"""

from .opening import is_on_mesh
from .runs import read_mesh, read_runs

__all__ = ["is_on_mesh", "read_mesh", "read_runs"]
