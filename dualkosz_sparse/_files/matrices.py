"""NumPy, MATLAB and Matrix Market files. What a header claims is checked first."""

import io
import os
import pickle
import re
import struct
import subprocess
import sys
import zlib

import numpy as np
import scipy.sparse as sp

from .._core.types import Matrix
from .._system.validation import MAX_VERTICES, check_indices
from .foreign import refuse_foreign
from .source import FileError, Source
from .table import Table

MOST_EMPTY_ROWS = 2_000_000
KINDS = "matrix (coordinate|array) (real|double|integer|pattern) (general|symmetric)"
MAT_ORDERS, MAT_COMPRESSED, MAT_HEADER = {b"\0\1IM": "<", b"\1\0MI": ">"}, 15, 128
# SciPy's reader can crash on a damaged file, or allocate whatever that claims. So it
# runs in a process of its own, and Linux allows it 16 times the file, plus 128 MiB.
LOAD_MAT = """
import io, pickle, sys
sys.path[:] = sys.argv[2:]
import scipy.io
if sys.platform == "linux":
    from resource import RLIMIT_AS, getpagesize, getrlimit, setrlimit
    used = int(open("/proc/self/statm").read().split()[0]) * getpagesize()
    limit = min(used + 16 * int(sys.argv[1]) + 2**27, getrlimit(RLIMIT_AS)[0] % 2**63)
    setrlimit(RLIMIT_AS, (limit, limit))
found = scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()))
for name, value in list(found.items()):
    if getattr(value, "size", 0) == 1 and value.dtype.names:
        found |= {f"{name}.{key}": value[key].item() for key in value.dtype.names}
arrays = [(k, A) for k, A in found.items() if k[0] != "_" and hasattr(A, "dtype")]
pickle.dump({k: A for k, A in arrays if A.dtype.kind in "biufc"}, sys.stdout.buffer)
"""


def read_stored(source: Source) -> tuple[Matrix, int] | None:
    """(an array, the number of its first row). Other text is left decoded."""
    refuse_foreign(source)
    data, is_mat = source.data, source.data[124:MAT_HEADER] in MAT_ORDERS
    is_mat |= source.name.lower().endswith(".mat") and b"\0" in data[:4]  # version 4
    try:
        if is_mat or data.startswith((b"\x93NUMPY", b"PK\x03\x04")):
            array = _read_mat(source) if is_mat else _read_numpy(source)
            _check_size(source, array.shape, array.size)
            if sp.issparse(array):
                check_indices(array, "its matrix")
            return array, int(is_mat)
    except FileError:
        raise
    except Exception as error:  # a damaged archive can raise nearly anything
        raise source.fault(f"it is damaged, or past a size limit: {error}") from None
    source.decode()
    refuse_foreign(source)
    if banner := re.match(rb"(?i)\s*%+MatrixMarket([ -~\t]{0,99})", source.data):
        return _read_market(source, banner[1].decode()), 1
    return None


def _check_size(source: Source, shape: tuple[int, ...], entries: int) -> None:
    if max(shape, default=0) > min(MAX_VERTICES, 2 * entries + MOST_EMPTY_ROWS):
        cause = f"the shape {shape} is too large for {entries:,} entries"
        raise source.fault(f"{cause}: the limit is {MOST_EMPTY_ROWS:,} empty rows")


def _read_numpy(source: Source) -> Matrix:
    if isinstance(arrays := np.load(io.BytesIO(source.data)), np.ndarray):
        return arrays
    members = arrays.zip.infolist()
    source.check_unpacked_size(sum(member.file_size for member in members))
    # NumPy writes no later method, and zipfile unpacks those without a bound.
    for member in members:
        if member.filename[-4:] != ".npy" or member.compress_type > zlib.DEFLATED:
            raise source.fault("this is a zip archive; unpack it first")
    if members[1:] and "format" not in arrays.files:
        raise source.fault("it holds several arrays, and none from save_npz")
    name, file = arrays.files[0], io.BytesIO(source.data)
    return sp.load_npz(file) if members[1:] else arrays[name]


def _read_mat(source: Source) -> Matrix:
    data, place, size = source.data, MAT_HEADER, len(source.data)
    while (order := MAT_ORDERS.get(data[124:MAT_HEADER])) and place + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, place)
        inflater, place = zlib.decompressobj(), place + 8 + length
        starts = range(place - length, min(place, len(data)), 2**14)
        for start in starts if kind == MAT_COMPRESSED else ():
            size += len(inflater.decompress(data[start : min(start + 2**14, place)]))
            source.check_unpacked_size(size)
    # Isolated, since the current folder may hold a file named like a module.
    folders = [path for path in sys.path if os.path.abspath(path) != os.getcwd()]
    command = [sys.executable, "-I", "-c", LOAD_MAT, str(size), *folders]
    child = subprocess.run(command, input=data, capture_output=True)
    if child.returncode:
        words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(words or "SciPy's reader crashed")
    found = pickle.loads(child.stdout)
    square = [k for k, A in found.items() if A.shape[:1] == A.shape[1:] > (1,)]
    names = ["Problem.A"] if "Problem.A" in found else square or list(found)
    name = source.options.variable or (len(names) == 1 and names[0])
    if name not in found:
        raise source.fault(f"its arrays are {list(found)[:20]}", "--variable with one")
    source.notes.append(f"its array {name} is read (--variable)")
    return found[name]


def _read_market(source: Source, banner: str) -> Matrix:
    """SciPy's mmread takes "1,5" for 1, cuts "1.5" to an integer, and skips columns."""
    if not (kind := re.fullmatch(KINDS, " ".join(banner.lower().split()))):
        raise source.fault(f"its banner says{banner}, and not {KINDS}")
    table, is_sparse = Table(source, 0, " "), kind[1] == "coordinate"
    if not re.fullmatch(r"\d{1,18} " * (2 + is_sparse), " ".join(table.row(0)) + " "):
        raise table.fault(0, "this is not a matrix's size")
    rows, columns, *stated = map(int, table.row(0))
    is_half, width = kind[3] == "symmetric", 2 * is_sparse + (kind[2] != "pattern")
    count = stated[0] if is_sparse else (rows + is_half) * columns // (1 + is_half)
    if count != len(table.rows) - 1 or (is_half and rows != columns):
        raise table.fault(0, f"this size does not fit {len(table.rows) - 1:,} entries")
    _check_size(source, (rows, columns), count)
    table.keep(table.rows[1:])
    for k in np.flatnonzero(table.widths != width)[:1]:
        raise table.fault(k, f"this is not an entry of a {kind[1]} {kind[2]} matrix")
    values = np.ones(count) if width == 2 else table.numbers([width - 1])[:, 0]
    if not (is_sparse or is_half):
        return values.reshape(columns, rows).T
    places = table.numbers([0, 1]) - 1 if is_sparse else np.c_[np.triu_indices(rows)]
    for k in np.flatnonzero(places != np.rint(places) % (rows, columns))[:1]:
        raise table.fault(k // 2, "the matrix has no such row or column")
    A = sp.coo_array((values, tuple(places.T.astype(np.int32))), (rows, columns))
    if is_half and sp.triu(A.multiply(A.T), 1).nnz:
        raise source.fault("it says symmetric, but has an entry in both triangles")
    A = mirrored(A) if is_half else A
    return A if is_sparse else A.toarray()


def mirrored(half: sp.coo_array) -> sp.coo_array:
    i, j, is_off = half.row, half.col, half.row != half.col
    places = np.r_[i, j[is_off]], np.r_[j, i[is_off]]
    return sp.coo_array((np.r_[half.data, half.data[is_off]], places), half.shape)
