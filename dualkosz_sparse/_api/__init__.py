"""The functions and classes that stand where SciPy's stood."""
