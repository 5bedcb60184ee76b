"""Model files: the HDF5 container, and what each format holds."""
