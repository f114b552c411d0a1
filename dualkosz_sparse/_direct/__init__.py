"""Exact elimination, with pivots formed as sums of weights."""
