"""A law's runs on a mesh of triangles: from DG, or marched and projected."""
