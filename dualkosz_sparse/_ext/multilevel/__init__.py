"""The kernels of `_multilevel`."""
