"""The rule of acceptance in acceptance.pxd, for callers in Python."""

globals()["Evidence"] = dict  # from which Cython fills in the struct


def verdict(Evidence found, double tolerance, bint is_default_accuracy, bint is_single):
    return accept(found, tolerance, is_default_accuracy, is_single)
