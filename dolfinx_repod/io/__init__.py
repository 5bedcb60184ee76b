"""Runs as files and xarray hold them, put in the order that `fit` takes."""
