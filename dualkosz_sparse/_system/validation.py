"""Turn what a caller passes into checked arrays, leaving the originals untouched."""

import math
import os
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .._core.errors import refusal
from .._core.types import Array, Floats, Matrix, Offsets, Vertices
from .._ext.core.vectors import largest_magnitude
from .._ext.system.matrix import Survey, survey
from .._ext.system.rows import mirror_weights

# Vertices are int32, and a level's vectors have slots for up to twice as many.
MAX_VERTICES = 2**30 - 2**16
# Offsets are int64. Set-up multiplies them by small factors, which must not overflow.
MAX_NONZEROS = 2**48
# A sparse b is made dense about this many values at a time, in whole blocks of columns.
SLAB_VALUES, SLAB_BLOCK = 2**19, 16


@dataclass
class Rows:
    """A square matrix in canonical CSR form. The arrays may be the caller's own."""

    indptr: Array
    indices: Array
    data: Floats
    survey: Survey

    @property
    def size(self) -> int:
        return len(self.indptr) - 1

    def as_sparse(self) -> sp.csr_array:
        arrays = (self.data, self.indices, self.indptr)
        return sp.csr_array(arrays, shape=(self.size, self.size))

    def place(self, entry: int) -> tuple[int, int]:
        """The row and column of a stored entry."""
        row = np.searchsorted(self.indptr, entry, side="right") - 1
        return int(row), int(self.indices[entry])


def as_matrix(A: Matrix) -> Matrix:
    """A as a square sparse or dense array of numbers, without copying it."""
    is_sparse = sp.issparse(A)
    if not is_sparse and is_pydata_sparse(A):
        return as_matrix(from_pydata_sparse(A))
    if not is_sparse and (isinstance(A, LinearOperator) or callable(A)):
        raise TypeError(
            f"A is a {type(A).__name__}, which has no entries to read; pass a sparse "
            "or dense matrix (from csgraph.laplacian, use form='array')"
        )
    advice = ""
    if not is_sparse:
        advice = _advice_for(A)
        if hasattr(A, "number_of_nodes"):  # NumPy would make an array of its labels
            raise ValueError(f"A is a {type(A).__name__}, and not a matrix{advice}")
        A = np.asarray(A)
    if A.dtype.kind not in "biufc":
        raise TypeError(f"A must hold numbers, but has dtype {A.dtype}{advice}")
    shape = A.shape
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"A must be a square matrix, but has shape {shape}{advice}")
    if shape[0] > MAX_VERTICES:
        raise ValueError(f"A has {shape[0]:,} rows; the limit is {MAX_VERTICES:,}")
    stored = A.data.size if is_sparse and A.format != "dok" else A.size
    if stored > MAX_NONZEROS:
        raise ValueError(f"A stores {stored:,} entries; the limit is {MAX_NONZEROS:,}")
    return A


def _advice_for(A: object) -> str:
    """For what stands for a graph, but is not its matrix."""
    if hasattr(A, "number_of_nodes"):
        return "; pass networkx.laplacian_matrix(A)"
    if isinstance(A, str | os.PathLike):
        return "; for a file, pass dualkosz_sparse.read_graph(A).matrix"
    if hasattr(A, "columns") or isinstance(A, list | tuple):
        return (
            "; for a table of edges, pass networkx.laplacian_matrix of "
            "networkx.from_pandas_edgelist(A), or scipy.sparse.csgraph.laplacian of "
            "its adjacency matrix"
        )
    return ""


def is_pydata_sparse(array: Matrix) -> bool:
    """The package is not imported here: a caller who has such an array has done so."""
    base = getattr(sys.modules.get("sparse"), "SparseArray", None)
    return base is not None and isinstance(array, base)


def from_pydata_sparse(array: Matrix) -> Matrix:
    if array.ndim != 2:
        return array.todense()
    return array.asformat("coo").to_scipy_sparse()


def floating_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The floating type that `spsolve` gives to a matrix of this type."""
    return np.promote_types(dtype, np.float32)


def read_rows(A: Matrix, threads: int) -> Rows:
    """Check every index and value of a matrix from `as_matrix`.

    Only diagonal entries may be infinite.
    """
    A = _compressed(A)
    rows = _checked_rows(A, threads)
    if A.dtype.kind == "c" and A.data.imag[: A.nnz].any():
        entry = int(np.argmax(A.data.imag != 0))
        place = rows.place(entry)[:: 1 if A.format == "csr" else -1]
        raise refusal("the matrix is complex", f"A{list(place)} is {A.data[entry]}")
    # The columns of a symmetric matrix are its rows, so CSC needs no conversion.
    transpose = A.format == "csc" and not rows.survey.symmetric
    if rows.survey.canonical and not transpose:
        return rows
    if rows.survey.canonical:  # a symmetric pattern is quicker to transpose
        data = mirror_weights(*kernel_indices(rows), rows.data)
        if data is not None:
            return _surveyed(rows.indptr, rows.indices, data, rows.size, threads)
    layout = sp.csc_array if A.format == "csc" else sp.csr_array
    arrays = rows.data, rows.indices, rows.indptr
    tidy = layout(arrays, A.shape, copy=not rows.survey.canonical)
    if not rows.survey.canonical:
        tidy.sum_duplicates()
    return read_rows(tidy.tocsr(), threads)


def read_complex(A: Matrix, threads: int) -> sp.csr_array | None:
    """A checked copy in canonical form, or None if every entry is real."""
    if A.dtype.kind != "c":
        return None
    _checked_rows(A := _compressed(A), threads)
    matrix = sp.csr_array(A.astype(complex, copy=False), copy=True)
    matrix.sum_duplicates()
    return matrix if matrix.data.imag.any() else None


def _checked_rows(A: Matrix, threads: int) -> Rows:
    """Of the real part of a CSR or CSC matrix, as it is stored."""
    rows = _surveyed(A.indptr, A.indices, A.data.real, A.shape[0], threads)
    if not rows.survey.indices_valid:
        raise ValueError(_describe_bad_index(rows, A.format))
    if not rows.survey.finite or A.dtype.kind == "c":
        _require_finite(rows, A.data[: len(rows.data)], A.format)
    return rows


def kernel_indices(matrix: Matrix) -> tuple[Offsets, Vertices]:
    """Those of a checked CSR or CSC matrix, in the types that the kernels take."""
    return np.asarray(matrix.indptr, np.int64), np.asarray(matrix.indices, np.int32)


def _compressed(A: Matrix) -> Matrix:
    """A as CSR or CSC. SciPy's conversions trust their indices, so check those."""
    if not sp.issparse(A):
        return sp.csr_array(A.astype(np.result_type(A.dtype, np.float64), copy=False))
    if A.format in ("csr", "csc"):
        return A
    check_indices(A, "A")
    return A.tocsr()


def check_indices(matrix: Matrix, name: str) -> None:
    """Raise ValueError unless a sparse matrix's index arrays fit its shape."""
    try:
        if matrix.format == "coo":
            coordinates = getattr(matrix, "coords", None) or (matrix.row, matrix.col)
            type(matrix)((matrix.data, coordinates), shape=matrix.shape)
        elif matrix.format in ("csr", "csc", "bsr"):
            arrays = (matrix.data, matrix.indices, matrix.indptr)
            type(matrix)(arrays, shape=matrix.shape, copy=True).check_format()
            # SciPy skips this check when indptr ends at 0.
            if (matrix.indptr[1:] < matrix.indptr[:-1]).any():
                raise ValueError("indptr falls")
        elif matrix.format == "dia":
            type(matrix)((matrix.data, matrix.offsets), shape=matrix.shape)
        elif matrix.format == "lil":
            lengths = [len(row) for row in matrix.rows]
            if lengths != [len(row) for row in matrix.data]:
                raise ValueError("its rows and data differ in length")
    except ValueError as error:
        raise ValueError(f"{name} has corrupt index arrays: {error}") from None


def _surveyed(
    indptr: Array,
    indices: Array,
    data: Array,
    size: int,
    threads: int,
) -> Rows:
    if indptr.dtype.kind not in "iu" or indices.dtype.kind not in "iu":
        raise ValueError("A has corrupt index arrays: they must hold integers")
    if indptr.shape != (size + 1,):
        raise ValueError(
            f"A has corrupt index arrays: indptr has shape {indptr.shape}, "
            f"not ({size + 1},)"
        )
    count = int(indptr[-1])
    if (
        indices.ndim != 1
        or data.ndim != 1
        or not 0 <= count <= min(map(len, (indices, data)))
    ):
        raise ValueError(
            f"A has corrupt index arrays: indptr ends at {count}, but indices has "
            f"shape {indices.shape} and data has shape {data.shape}"
        )
    index_type = np.int32 if indptr.dtype == indices.dtype == np.int32 else np.int64
    indptr = np.ascontiguousarray(indptr, index_type)
    indices = np.ascontiguousarray(indices[:count], index_type)
    data = np.ascontiguousarray(data[:count], np.float64)
    return Rows(indptr, indices, data, survey(indptr, indices, data, threads))


def _describe_bad_index(rows: Rows, layout: str) -> str:
    line = "row" if layout == "csr" else "column"
    falls = np.flatnonzero(rows.indptr[1:] < rows.indptr[:-1])
    if rows.indptr[0] != 0:
        cause = f"indptr starts at {rows.indptr[0]}, not 0"
    elif len(falls):
        cause = f"indptr falls at {line} {falls[0]}"
    else:
        entry = int(np.argmax((rows.indices < 0) | (rows.indices >= rows.size)))
        number, index = rows.place(entry)
        cause = f"{line} {number} holds index {index}, outside 0 to {rows.size - 1}"
    return f"A has corrupt index arrays: {cause}"


def _require_finite(rows: Rows, data: Array, layout: str) -> None:
    entries = np.flatnonzero(~(np.isfinite(rows.data) & np.isfinite(data.imag)))
    lines = np.searchsorted(rows.indptr, entries, side="right") - 1
    is_infinite = np.isinf(rows.data[entries]) & np.isfinite(data.imag[entries])
    for entry in entries[~is_infinite | (rows.indices[entries] != lines)][:1]:
        row, column = rows.place(entry)[:: 1 if layout == "csr" else -1]
        value = data[entry] if data[entry].imag else rows.data[entry]
        raise ValueError(f"A[{row}, {column}] is {value}; it must be finite")


def dense_vectors(vectors: Matrix, size: int, name: str) -> Array:
    """An array of numbers, of shape (size,) or (size, k). It may be the caller's."""
    if type(vectors) is not np.ndarray and is_pydata_sparse(vectors):
        vectors = from_pydata_sparse(vectors)
    if sp.issparse(vectors):
        check_indices(vectors, name)
        vectors = vectors.toarray()
    array = np.asarray(vectors)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, but has dtype {array.dtype}")
    if array.ndim not in (1, 2) or array.shape[0] != size:
        raise ValueError(
            f"{name} must have shape ({size},) or ({size}, k) to match A, "
            f"but has shape {array.shape}"
        )
    return array


def read_vectors(vectors: Matrix, size: int, name: str) -> Array:
    """The same, checked to be finite."""
    array = dense_vectors(vectors, size, name)
    is_simple = array.ndim == 1 and array.dtype == np.float64 and array.flags.contiguous
    if is_simple and math.isfinite(largest_magnitude(array)):
        return array
    finite = np.isfinite(array)
    if not finite.all():
        place = np.unravel_index(np.argmin(finite), array.shape)
        index = ", ".join(map(str, place))
        raise ValueError(f"{name}[{index}] is {array[place]}; it must be finite")
    return array


def read_guess(x: Matrix, b: Array, name: str) -> Array:
    """Potentials in the shape of b. A single vector may come as (n,) or (n, 1)."""
    guess = read_vectors(x, len(b), name)
    if guess.size != b.size:
        raise ValueError(f"{name} must have b's shape {b.shape}, but has {guess.shape}")
    return guess.reshape(b.shape)


def slabs(shape: tuple[int, int]) -> list[slice]:
    """Ranges of columns that are small enough to be made dense."""
    width = SLAB_BLOCK * max(1, SLAB_VALUES // (SLAB_BLOCK * max(shape[0], 1)))
    return [slice(first, first + width) for first in range(0, shape[1], width)]
