"""Training and solving in (x, y, t): marched runs on a grid, with no DG and no projection."""
