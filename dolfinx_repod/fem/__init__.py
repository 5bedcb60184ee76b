"""The full model on dolfinx: meshes, forms, the SNES solve, remeshing and export."""
