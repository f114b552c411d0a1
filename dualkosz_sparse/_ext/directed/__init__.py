"""The kernels of `_directed`."""
