"""Models and solutions in the terms of pyMOR, dolfinx and xarray."""
