"""The solvers and reduced models that a user could run instead of this package."""
