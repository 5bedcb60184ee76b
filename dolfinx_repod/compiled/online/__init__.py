"""From parameters to coefficients and their estimate, in machine code. This needs Numba."""
