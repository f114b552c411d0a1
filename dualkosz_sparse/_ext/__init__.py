"""Compiled kernels. Their Cython sources are in _ext/ at the top of the project."""
