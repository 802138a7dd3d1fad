"""Files: safe output, tiles in progress, and the HDF5 layout."""
