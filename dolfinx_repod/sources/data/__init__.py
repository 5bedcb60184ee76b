"""Other solvers' runs, and models that are fitted to them."""
