"""Functions of the parameters: their box, where to sample them, their POD and regression."""
