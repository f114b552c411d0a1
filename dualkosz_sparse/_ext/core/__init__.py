"""The kernels of `_core`."""
