"""A steady law on the user's mesh, by DG on triangles within its curved walls."""
