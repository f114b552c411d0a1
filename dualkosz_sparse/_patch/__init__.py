"""The patch: our solvers inside SciPy's own functions, and the report on each call."""
