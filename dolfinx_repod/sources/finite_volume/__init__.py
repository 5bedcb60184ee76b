"""The marcher: a second-order finite-volume solver, generated from the law's graph."""
