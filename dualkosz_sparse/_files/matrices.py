"""Matrix Market, NumPy and MATLAB files, through SciPy's readers.

Those trust a file's header, so its claims are checked first.
"""

import inspect
import io
import math
import os
import pickle
import re
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse as sp

from .._core.types import Matrix
from .._system.validation import MAX_VERTICES
from .foreign import refuse_binary
from .source import FileError, Source, counted, quoted

# A size is absurd if it leaves more rows than this without an entry.
MOST_EMPTY_ROWS = 2_000_000
# SciPy's reader can crash on a damaged file, so it runs in a process of its own.
LOAD_MAT = """
import io, pickle, sys
sys.path[:] = sys.argv[1:]
import scipy.io
try:
    found = scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()))
except Exception as error:
    sys.exit(f"{type(error).__name__}: {error}")
pickle.dump(found, sys.stdout.buffer)
"""
# Newer SciPy warns unless it is told which sparse class to give.
AS_ARRAY = (
    {"spmatrix": False}
    if "spmatrix" in inspect.signature(scipy.io.mmread).parameters
    else {}
)


class Stored(NamedTuple):
    matrix: Matrix
    kind: str  # of file
    first_label: int  # the number that the format gives its first row


def read_stored(source: Source) -> Stored | None:
    """None for any other text, which is left decoded."""
    refuse_binary(source)
    data = source.data
    if data.startswith(b"\x93NUMPY"):
        with _explained(source, ".npy"):
            _check_array_header(source, io.BytesIO(data), len(data))
            return Stored(np.load(io.BytesIO(data)), "NumPy", 0)
    if data.startswith(b"PK\x03\x04"):
        with _explained(source, ".npz"):
            return Stored(_read_npz(source), "NumPy", 0)
    is_version_4 = source.name.lower().endswith(".mat") and b"\0" in data[:4]
    if data[124:128] in (b"\0\1IM", b"\1\0MI") or is_version_4:
        return _read_mat(source)
    source.decode()
    if re.match(rb"(?i)\s*%+MatrixMarket", source.data):
        with _explained(source, "Matrix Market"):
            return Stored(_read_matrix_market(source), "Matrix Market", 1)
    return None


@contextmanager
def _explained(source: Source, kind: str) -> Iterator[None]:
    try:
        yield
    except (FileError, MemoryError):
        raise
    except Exception as error:  # a damaged archive can raise nearly anything
        raise source.fault(f"it is not a sound {kind} file: {error}") from None


def check_size(source: Source, shape: tuple[int, ...], entries: int) -> None:
    if max(shape, default=0) > min(MAX_VERTICES, 2 * entries + MOST_EMPTY_ROWS):
        raise source.fault(
            f"its header claims a size of {' x '.join(f'{n:,}' for n in shape)} for "
            f"{counted(entries, 'entry', 'entries')}, which is too large to believe"
        )


def _check_array_header(source: Source, stream: IO[bytes], length: int) -> None:
    formats: Any = np.lib.format
    is_first = formats.read_magic(stream) == (1, 0)
    read = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
    shape, _, dtype = read(stream)
    if math.prod(shape) * dtype.itemsize > length:
        raise source.fault(
            f"its header claims an array of shape {shape}, too large for the file"
        )


def _read_npz(source: Source) -> Matrix:
    with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        source.check_unpacked_size(unpacked, len(source.data))
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                raise source.fault("this is a zip archive; unpack it first")
            with archive.open(member) as stream:
                _check_array_header(source, stream, member.file_size)
    with np.load(io.BytesIO(source.data)) as arrays:
        if len(arrays.files) == 1:
            return arrays[arrays.files[0]]
        if "format" not in arrays.files:
            raise source.fault(
                f"it holds the arrays {', '.join(arrays.files)}; save one matrix "
                "with scipy.sparse.save_npz"
            )
        check_size(source, tuple(arrays["shape"].tolist()), arrays["data"].size)
    return sp.load_npz(io.BytesIO(source.data))


def _read_mat(source: Source) -> Stored:
    variable = source.options.variable
    # Isolated, since the current folder may hold a file named like a module.
    here = os.getcwd()
    folders = [path for path in sys.path if os.path.abspath(path) != here]
    command = [sys.executable, "-I", "-c", LOAD_MAT, *folders]
    child = subprocess.run(command, input=source.data, capture_output=True)
    if child.returncode:
        words = child.stderr.decode(errors="replace").strip().splitlines()
        cause = words[-1] if words else "SciPy's reader crashed"
        raise source.fault(f"it is not a sound MATLAB file: {cause}")
    found = dict(_matrices_in(pickle.loads(child.stdout)))
    square = [name for name, A in found.items() if A.shape[0] == A.shape[1] > 1]
    choices = [variable] if variable else square or list(found)
    if variable is None and "Problem.A" in found:  # the SuiteSparse collection's
        choices = ["Problem.A"]
    if len(choices) != 1 or choices[0] not in found:
        raise source.fault(
            f"its arrays are {', '.join(found) or 'none'}; name one with "
            f"{source.options.flag('variable')}"
        )
    return Stored(found[choices[0]], f"MATLAB ({choices[0]})", 1)


def _matrices_in(variables: dict[str, Any]) -> Iterator[tuple[str, Matrix]]:
    for name, value in variables.items():
        if name.startswith("__") or not hasattr(value, "dtype"):
            continue
        if value.dtype.names and value.size == 1:
            fields = {f"{name}.{key}": value[key].item() for key in value.dtype.names}
            yield from _matrices_in(fields)
        elif value.dtype.kind in "biufc" and value.ndim == 2:
            yield name, value


def _read_matrix_market(source: Source) -> Matrix:
    data = source.data.lstrip()
    head = re.match(rb"(.*)\n(?:[ \t]*(?:%.*)?\n)*(.*)\n?", data)
    assert head is not None  # decoding ends the text with a newline
    banner, body = head[1].lower().split()[1:], data[head.end() :]
    line = source.data.count(b"\n", 0, len(source.data) - len(body))
    sizes = head[2].split()
    if len(banner) != 4:
        raise source.fault("the banner must name an object, format, field and symmetry")
    is_sparse = banner[1] == b"coordinate"
    if len(sizes) != 2 + is_sparse or not all(map(bytes.isdigit, sizes)):
        raise source.fault(f"{quoted(head[2].decode())} is not a matrix's size", line)
    rows, columns, *stated = map(int, sizes)
    entries = stated[0] if is_sparse else rows * (columns - 1) // 2
    if entries > (present := body.count(b"\n")):
        raise source.fault(
            f"its header claims a size of at least {entries:,} entries, but "
            f"{counted(present, 'line')} follow: it is too large, or the file is cut",
            line,
        )
    check_size(source, (rows, columns), entries)
    if banner[3] != b"general" and rows != columns:
        raise source.fault("a symmetric matrix must be square", line)
    if rows * columns == 0:
        raise source.fault("the matrix is empty", line)
    _check_entries(source, body, line, banner, entries if is_sparse else None)
    banner[2] = banner[2].replace(b"integer", b"real")  # or 1.5 would be read as 1
    top = b" ".join([b"%%MatrixMarket", *banner]) + b"\n" * (line - 1)
    matrix = scipy.io.mmread(io.BytesIO(top + head[2] + b"\n" + body), **AS_ARRAY)
    if is_sparse and banner[3] != b"general":
        _require_one_triangle(source, matrix, entries)
    return matrix


def _check_entries(
    source: Source, body: bytes, above: int, banner: list[bytes], entries: int | None
) -> None:
    """SciPy reads "1,5" as 1, and passes over columns that the banner does not name."""
    values = {b"pattern": 0, b"complex": 2}.get(banner[2], 1)
    number = rb"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
    cells = [rb"\d+"] * 2 * (entries is not None) + [number] * values
    bad = re.compile(rb"(?m)^(?![ \t]*(?:" + rb"[ \t]+".join(cells) + rb")?[ \t]*$).+")
    if fault := bad.search(body):
        raise source.fault(
            f"{quoted(fault[0].decode())} is not an entry of a "
            f"{b' '.join(banner[1:3]).decode()} matrix",
            above + 1 + body.count(b"\n", 0, fault.start()),
        )


def _require_one_triangle(source: Source, matrix: Matrix, entries: int) -> None:
    """SciPy mirrors each entry, so a pair stored twice would be doubled."""
    rows, columns = matrix.row[:entries], matrix.col[:entries]
    if (rows < columns).any() and (rows > columns).any():
        stored = sp.csr_array((np.ones(entries), (rows, columns)), shape=matrix.shape)
        twice = sp.triu(stored.multiply(stored.T), 1, "coo")
        if twice.nnz:
            raise source.fault(
                f"the banner says symmetric, but ({twice.row[0] + 1}, "
                f"{twice.col[0] + 1}) is stored in both triangles; make it say general"
            )
