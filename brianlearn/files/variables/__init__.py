"""MATLAB, NumPy and HDF5 files, as named arrays."""
