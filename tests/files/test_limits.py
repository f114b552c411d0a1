"""Input past a limit is refused in every format, with a short message."""

import bz2
import gzip
import io
import lzma
import struct
import sys
import zipfile

import numpy as np
import pytest
import scipy.io

from dualkosz_sparse._files import source

BANNER = "%%MatrixMarket matrix coordinate real symmetric\n"
TEXTS = {
    "empty rows": (BANNER + "10000000 10000000 1\n2 1 1\n", "2,000,000 empty rows"),
    "long number": (BANNER + "3 3 1\n2 1 " + "1" * 200_000 + "x\n", "line 3"),
    "long line": ("1,2\n2," + "x" * 2**24 + "\n", "line 2: .*limit of 16 MiB"),
    "columns": ("1,2\n" + "1," * 200_000 + "\n", "line 2: .*limit of 10,000 columns"),
    "braces": ("a b " + "{' " * 200_000 + "\n", "line 1: .*limit of 10,000 columns"),
    "remarks": ("1,2,1\n2,3," + "1" * 200_000 + "#" * 200_000, "line 2"),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text(read, name):
    text, cause = TEXTS[name]
    with pytest.raises(ValueError, match=rf"graph\.txt.*{cause}") as refusal:
        read(text)
    assert len(str(refusal.value)) < 400


def test_a_long_comment_hides_nothing(read):
    assert read("# " + "x; " * 10**6 + "\n1 2\n2 3\n").labels == list("123")


def test_unpacking(read, monkeypatch):
    monkeypatch.setattr(source, "MOST_UNPACKED", 2**20)
    zeros, text = np.zeros((600, 600)), b"1 2\n" + b"\n" * 2**21
    np.savez_compressed(archive := io.BytesIO(), zeros)
    scipy.io.savemat(mat := io.BytesIO(), {"A": zeros}, do_compression=True)
    # Each of two packings may stay within the ratio while both together pass it.
    np.savez_compressed(
        inner := io.BytesIO(), np.arange(2**20).reshape(2**10, -1) % 255
    )
    assert 200 * len(inner.getvalue()) > 2**23
    files = [archive.getvalue(), mat.getvalue(), gzip.compress(inner.getvalue())]
    for packed in files + [module.compress(text) for module in (gzip, bz2, lzma)]:
        with pytest.raises(ValueError, match="limit of 1 MiB"):
            read(packed)


def test_zip_methods_that_unpack_without_a_bound(read):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("A.npy", b"\0" * 1000)
    with pytest.raises(ValueError, match="unpack it first"):
        read(file.getvalue())


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux caps the reader")
def test_a_mat_file_that_claims_a_huge_cell_array(read):
    scipy.io.savemat(file := io.BytesIO(), {"A": np.empty((0, 7), object)})
    data = file.getvalue().replace(
        struct.pack("2i", 0, 7), struct.pack("2i", 20_000, 20_000)
    )
    with pytest.raises(ValueError, match=r"graph\.txt: .*(limit|damaged)"):
        read(data)
