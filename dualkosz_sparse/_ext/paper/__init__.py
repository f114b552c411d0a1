"""The kernels of `_paper`."""
