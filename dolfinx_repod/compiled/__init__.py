"""Values and gauges of solutions, in machine code. This needs Numba."""
