"""The kernels of `_system`."""
