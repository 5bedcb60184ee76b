"""Cubic B-splines on uniform grids: the maps and the modes of a model in (x, y, t)."""
