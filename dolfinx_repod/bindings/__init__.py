"""Models and solutions in the terms of pyMOR and dolfinx."""
