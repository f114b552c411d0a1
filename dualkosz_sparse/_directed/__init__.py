"""Directed Laplacians: nonsymmetric M-matrices, one strong component at a time."""
