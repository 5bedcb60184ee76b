"""What Numba compiles: a law's step, and the time loop that serves every law."""
