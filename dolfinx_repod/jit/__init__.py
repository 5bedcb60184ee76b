"""From formulas and annotated Python to machine code, with Numba. Import it only on demand."""
