"""The element residual of the discontinuous Galerkin scheme, in NumPy."""
