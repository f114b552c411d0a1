"""A complex matrix as a real one of twice the size, which acts on `x.view(float)`."""

import math

import numpy as np
import scipy.sparse as sp

from .._core.types import Floats, Matrix
from .._ext.system.rows import real_rows
from .validation import kernel_indices

SAME, CONJUGATE = np.eye(2), np.diag([1.0, -1.0])
# Near 45 degrees, but no entry in round numbers is at right angles to it.
TURN = 0.75


def real_form(A: Matrix, left: Floats = SAME) -> sp.csr_array:
    """Each entry is a 2 x 2 block, which is multiplied by `left`. The arrays of
    a CSC matrix are read as those of its transpose."""
    units = np.array([left, left @ [[0, -1], [1, 0]]])
    arrays = real_rows(*kernel_indices(A), A.data.view(float), units)
    return sp.csr_array(arrays, (2 * A.shape[0],) * 2)


def reflection(diagonal: Matrix) -> Floats:
    """For `left`. A complex symmetric matrix then has a symmetric real form.

    It turns the quadrant of the diagonal onto the real axis, and then conjugates. If
    the real and the imaginary parts are both semidefinite, the form is quasi-definite.
    """
    total = diagonal.sum()
    cosine = math.copysign(math.cos(TURN), total.real)
    sine = math.copysign(math.sin(TURN), total.imag)
    return np.array([[cosine, sine], [sine, -cosine]])
