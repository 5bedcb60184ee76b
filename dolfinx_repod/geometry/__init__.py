"""The domain, meshes of the unit square, polynomial bases, and maps of the square to itself."""
