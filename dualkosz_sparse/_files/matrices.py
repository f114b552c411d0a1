"""NumPy, MATLAB and Matrix Market files. What a header claims is checked first."""

import io
import os
import pickle
import re
import struct
import subprocess
import sys
import zipfile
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
try:
    found = scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()))
except MemoryError:
    sys.exit("it claims arrays beyond the limit for a file of its size")
for name, value in list(found.items()):
    if getattr(value, "size", 0) == 1 and value.dtype.names:
        found |= {f"{name}.{key}": value[key].item() for key in value.dtype.names}
arrays = {name: A for name, A in found.items() if getattr(A, "ndim", 0) == 2}
numeric = {k: A for k, A in arrays.items() if A.dtype.kind in "biufc" and k[0] != "_"}
pickle.dump(numeric, sys.stdout.buffer)
"""


def read_stored(source: Source) -> tuple[Matrix, int] | None:
    """(an array, the number of its first row). Other text is left decoded."""
    refuse_foreign(source)
    data, is_named_mat = source.data, source.name.lower().endswith(".mat")
    try:
        if data.startswith(b"\x93NUMPY"):
            return np.load(io.BytesIO(data)), 0
        if data.startswith(b"PK\x03\x04"):
            return _read_npz(source), 0
        if data[124:MAT_HEADER] in MAT_ORDERS or (is_named_mat and b"\0" in data[:4]):
            return _read_mat(source), 1
    except FileError:
        raise
    except Exception as error:  # a damaged archive can raise nearly anything
        raise source.fault(f"it is damaged or too large: {error}") from None
    source.decode()
    refuse_foreign(source)
    if banner := re.match(rb"(?i)\s*%+MatrixMarket([ -~\t]{0,99})", source.data):
        return _read_market(source, banner[1].decode()), 1
    return None


def check_size(source: Source, shape: tuple[int, ...], entries: int) -> None:
    if max(shape, default=0) > min(MAX_VERTICES, 2 * entries + MOST_EMPTY_ROWS):
        cause = f"the shape {shape} is too large for {entries:,} entries"
        raise source.fault(f"{cause}: the limit is {MOST_EMPTY_ROWS:,} empty rows")


def _read_npz(source: Source) -> Matrix:
    with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        source.check_unpacked_size(sum(each.file_size for each in archive.infolist()))
        for member in archive.infolist():
            # NumPy writes no later method, and zipfile unpacks those without a bound.
            if member.filename[-4:] != ".npy" or member.compress_type > zlib.DEFLATED:
                raise source.fault("this is a zip archive; unpack it first")
    with np.load(io.BytesIO(source.data)) as arrays:
        if len(arrays.files) == 1:
            return arrays[arrays.files[0]]
        if "format" not in arrays.files:
            raise source.fault("it holds no matrix from scipy.sparse.save_npz")
        check_size(source, tuple(arrays["shape"][:2].tolist()), arrays["data"].size)
    check_indices(matrix := sp.load_npz(io.BytesIO(source.data)), "its matrix")
    return matrix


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
    names = [name for name, A in found.items() if A.shape[0] == A.shape[1] > 1]
    names = ["Problem.A"] if "Problem.A" in found else names or list(found)
    name = source.options.variable or (len(names) == 1 and names[0])
    if name not in found:
        cause = f"its arrays are {', '.join(list(found)[:20]) or 'none'}"
        raise source.fault(cause, "--variable with one")
    check_size(source, found[name].shape, found[name].size)
    if sp.issparse(found[name]):
        check_indices(found[name], str(name))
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
    check_size(source, (rows, columns), count)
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
