"""Members on the user's own mesh, read in machine code."""
