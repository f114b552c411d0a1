"""The kernels of `_direct`."""
