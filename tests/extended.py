"""Sums of products with no rounding on the way, from float64 arithmetic alone.

On Windows and on Apple's Arm, NumPy's longdouble is only a float64.
"""

import numpy as np
import scipy.sparse as sp


def halves(values):
    """Two parts of 26 bits each, whose products are therefore exact."""
    mantissas, exponents = np.frexp(values)
    high = np.ldexp(np.round(mantissas * 2.0**26), exponents - 26)
    return high, values - high


def two_product(a, b):
    """(a * b as it rounds, what the rounding lost), by Dekker's method."""
    rounded, (a_high, a_low), (b_high, b_low) = a * b, halves(a), halves(b)
    lost = (a_high * b_high - rounded) + a_high * b_low + a_low * b_high
    return rounded, lost + a_low * b_low


def sums_by_row(rows, terms, size):
    """Each pass takes the terms' leading bits, whose sum is exact (Rump's method)."""
    total = np.zeros(size)
    for _ in range(3):
        magnitudes = np.bincount(rows, np.abs(terms), size)
        anchors = np.ldexp(4.0, np.frexp(magnitudes)[1])[rows]
        leading = (anchors + terms) - anchors
        total += np.bincount(rows, leading, size)
        kept = terms != leading
        rows, terms = rows[kept], (terms - leading)[kept]
    return total + np.bincount(rows, terms, size)


def product(A, x, *addends):
    """A @ x plus the addends, within a rounding or two of the result itself."""
    if x.ndim == 2:
        columns = zip(x.T, *(addend.T for addend in addends), strict=True)
        return np.column_stack([product(A, *each) for each in columns])
    entries, size = sp.coo_array(A), A.shape[0]
    parts = two_product(entries.data.astype(float), x[entries.col].astype(float))
    rows = np.concatenate([entries.row] * 2 + [np.arange(size)] * len(addends))
    return sums_by_row(rows, np.concatenate([*parts, *addends]), size)


def exact_sum(A, x, *addends):
    """The same, or None if it had to round."""
    total = product(A, x, *addends)
    return None if product(A, x, *addends, -total).any() else total
