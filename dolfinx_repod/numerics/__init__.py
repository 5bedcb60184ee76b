"""Triangle bases, meshes, maps, regression and formulas. NumPy and SciPy only."""
