"""What answers a query: the reduced residual, its solver, models, solutions and their file."""
