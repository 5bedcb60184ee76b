"""The marcher on the cells of a mesh in the plane."""
