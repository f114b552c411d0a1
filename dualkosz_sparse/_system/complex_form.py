"""A complex matrix as a real one of twice the size, which acts on `x.view(float)`."""

import math

import numpy as np
import scipy.sparse as sp

from .._core.types import Floats, Matrix

SAME, CONJUGATE = np.eye(2), np.diag([1.0, -1.0])
# Near 45 degrees, but no entry in round numbers is at right angles to it.
TURN = 0.75


def real_form(A: sp.csr_array, left: Floats = SAME) -> sp.csr_array:
    """Each entry is a 2 x 2 block, which is multiplied by `left`."""
    units = np.array([left, left @ [[0, -1], [1, 0]]]).reshape(2, 4)
    parts = A.data.view(float).reshape(-1, 2)
    blocks = np.empty((len(parts), 4))
    for k, (real, imaginary) in enumerate(units.T):  # BLAS would wake its threads
        blocks[:, k] = real * parts[:, 0] + imaginary * parts[:, 1]
    arrays = blocks.reshape(-1, 2, 2), A.indices, A.indptr
    return sp.bsr_array(arrays, shape=(2 * A.shape[0],) * 2).tocsr()


def reflection(diagonal: Matrix) -> Floats:
    """For `left`. A complex symmetric matrix then has a symmetric real form.

    It turns the quadrant of the diagonal onto the real axis, and then conjugates. If
    the real and the imaginary parts are both semidefinite, the form is quasi-definite.
    """
    total = diagonal.sum()
    cosine = math.copysign(math.cos(TURN), total.real)
    sine = math.copysign(math.sin(TURN), total.imag)
    return np.array([[cosine, sine], [sine, -cosine]])
