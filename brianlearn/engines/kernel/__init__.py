"""The `numba` engine: the whole training loop in compiled code, with no Brian2 objects."""
