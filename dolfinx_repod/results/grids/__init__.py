"""What is read from a solution on a grid in (x, y, t): series, integrals and frames."""
