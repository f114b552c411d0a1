"""The kernels of `_solve`."""
