"""The relatives of a Laplacian that real programs send, and exact answers for them."""

import mpmath
import numpy as np
import scipy.sparse as sp
from extended import product
from support import diagonal, superlu


def adjacency(A):
    return sp.csr_array(diagonal(A.diagonal()) - A)


def scaled(left, A, right):
    return sp.csr_array(diagonal(left) @ A @ diagonal(right))


def normalised(A, shift=0.0):
    roots = A.diagonal() ** -0.5
    return scaled(roots, A, roots) + diagonal(np.full(len(roots), shift))


def random_walk(A, alpha):
    """I - alpha P."""
    ones = np.ones(A.shape[0])
    return diagonal(ones) - scaled(alpha / A.diagonal(), adjacency(A), ones)


def with_identity_rows(A, rows):
    kept = np.ones(A.shape[0])
    kept[rows] = 0
    return sp.csr_array(diagonal(kept) @ A + diagonal(1 - kept))


def with_diagonal(A, rows, values):
    A = sp.csr_array(A, copy=True)
    A[rows, rows] = values
    return A


def with_random_signs(A, share, seed=0):
    """Each edge changes sign by chance, so the graph is not balanced."""
    upper = sp.triu(A, 1, "csr")
    upper.data[np.random.default_rng(seed).random(upper.nnz) < share] *= -1
    return sp.csr_array(upper + upper.T + diagonal(A.diagonal()))


def refined_solution(A, b):
    """SuperLU on the equilibrated matrix, refined with exact residuals."""
    roots = np.abs(A.diagonal().astype(float)) ** -0.5
    balanced = scaled(roots, A, roots)
    balanced.indices, balanced.indptr = (
        array.astype(np.intc) for array in (balanced.indices, balanced.indptr)
    )
    factors, x = superlu(balanced, 0.0), np.zeros(len(b))
    for _ in range(5):
        x += roots * factors.solve(roots * product(A, -x, b))
    return x


def precise_solution(dense, b, floats=False):
    """From 120 digits. With `floats`, of the connected Laplacian with these weights."""
    with mpmath.workdps(120):
        matrix, size = mpmath.matrix(dense.tolist()), len(b)
        if floats:  # adding the all-ones matrix makes the mean zero
            for row in range(size):
                matrix[row, row] -= mpmath.fsum(matrix[row, :])
            matrix += mpmath.ones(size)
        x = mpmath.lu_solve(matrix, mpmath.matrix(b.tolist()))
        return np.array([float(value) for value in x])
