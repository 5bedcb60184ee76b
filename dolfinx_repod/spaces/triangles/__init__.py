"""Meshes of triangles: their refinement, and the fields and maps on them."""
