"""Other programs' files: runs on grids, `meshes`, rasters, and `tables` as people keep them."""
