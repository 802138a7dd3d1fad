"""Numba code on arrays and scalars. Nothing here knows of model files, grids or HDF5."""
