"""Where runs come from: the DG solver, the finite-volume marcher, or another solver's data."""
