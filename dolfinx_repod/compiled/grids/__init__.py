"""The kernels that read members on a grid in (x, y, t)."""
