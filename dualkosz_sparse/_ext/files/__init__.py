"""The kernels of `_files`."""
