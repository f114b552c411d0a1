"""Write results, whole or not at all."""

import bz2
import csv
import gzip
import io
import json
import lzma
import os
import re
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._core.types import Floats
from .labels import Labels
from .source import FileError

# Where a spreadsheet would start a formula, whichever mark it splits at. The apostrophe
# that prevents it is itself among them, so that taking one off gives a label back.
FORMULA = r"""(?=[\s"]{0,99}[=+@-]|')(?!-[\d.]+$)"""
PACKINGS: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
# Suffixes that promise something other than text in columns.
UNWRITTEN = (
    r"\.(xls[xmb]?|ods|parquet|feather|arrow|h(df)?5|nc|mat|mtx|npz|pkl|pickle|rds|zip"
    r"|zst|7z|tar|tgz|xml|html?|graphml|gexf|gml|ya?ml|db|sqlite|png|pdf|svg|tiff?)"
)


def _is_same(path: str, other: str | int) -> bool:
    return all(map(os.path.exists, (path, other))) and os.path.samefile(path, other)


def require_writable(path: str, inputs: list[str | None]) -> None:
    """Fail before the work, and not after it."""
    target, given = Path(path), [0 if name == "-" else name for name in inputs if name]
    if target.is_dir() or not target.resolve().parent.is_dir():
        raise FileError(f"{path}: it is a folder, or its folder does not exist")
    if target.is_file() and any(_is_same(path, each) for each in given):
        raise FileError(f"{path}: it is an input, and would be overwritten")
    is_writable = os.access(path, os.W_OK) and target.stat().st_mode & 0o222
    if target.is_file() and not is_writable:
        raise FileError(f"{path}: it is read-only")


@contextmanager
def replacing(path: str) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete."""
    if path == "-" or _is_same(path, 1) or _is_same(path, 2):
        yield (sys.stdout if path == "-" or _is_same(path, 1) else sys.stderr).buffer
        return
    target, exists = Path(path).resolve(), os.path.exists(path)
    is_descriptor = re.match(r"/(dev|proc/\w+)/fd/", os.path.abspath(path))
    if exists and (is_descriptor or not os.path.isfile(path)):
        with open(path, "ab") as stream:  # a device, a pipe or an open descriptor
            yield stream
        return
    draft = target.with_name(f".dualkosz-{secrets.token_hex(6)}.tmp")
    opener = partial(os.open, mode=0o600 if exists else 0o666)
    try:
        with open(draft, "xb", opener=opener) as stream:
            if exists and hasattr(os, "chown"):
                os.chown(draft, -1, target.stat().st_gid)
                shutil.copystat(target, draft)  # with its access list
                with suppress(PermissionError):
                    os.chown(draft, target.stat().st_uid, -1)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        raise FileError(f"{path}: {error.strerror or error}") from None
    finally:
        draft.unlink(missing_ok=True)


def format_of(path: str) -> tuple[str, str]:
    """The suffixes that say the format and the compression. Either may be empty."""
    name = Path(path.lower())
    packing = name.suffix if name.suffix in PACKINGS else ""
    if re.fullmatch(UNWRITTEN, suffix := Path(name.stem if packing else name).suffix):
        raise FileError(f"{path}: use .csv, .tsv, .json or .npy, and not {suffix}")
    return suffix, packing


def write_potentials(path: str, labels: Labels, x: Floats, titles: list[str]) -> None:
    """As .npy, .json, .tsv, or else CSV. `titles` name x's columns, if it has some."""
    (suffix, packing), names = format_of(path), list(map(str, labels.names))
    if suffix == ".npy":
        if not labels.are_numbers:
            raise FileError(f"{path}: .npy cannot hold the labels; use .csv or .json")
        np.save(array := io.BytesIO(), x)
        data = array.getvalue()
    elif suffix == ".json":
        values = np.where(np.isnan(x), np.array(None), x).tolist()  # NaN is no JSON
        text = json.dumps(dict(zip(names, values, strict=True)), indent=0)
        data = f"{text}\n".encode()
    else:
        text = _as_table(names, x, titles, "\t" if suffix == ".tsv" else ",")
        # Without a byte-order mark, Excel takes UTF-8 for the local code page.
        data = text.encode("utf-8" if text.isascii() or path == "-" else "utf-8-sig")
    with replacing(path) as file:
        file.write(PACKINGS[packing].compress(data) if packing else data)


def _as_table(names: list[str], x: Floats, titles: list[str], delimiter: str) -> str:
    header = ["potential " + re.sub(f"(?<=[;,\n\t]){FORMULA}", "'", t) for t in titles]
    quoting: Any = csv.QUOTE_MINIMAL
    if not all(map(re.compile(r"0|-?[1-9]\d*").fullmatch, names)):
        # Quotes keep a label whole where spreadsheets also split at semicolons.
        names = ["'" + name if re.match(FORMULA, name) else name for name in names]
        quoting = csv.QUOTE_NONNUMERIC
    text = io.StringIO()
    writer = partial(csv.writer, text, delimiter=delimiter, lineterminator="\n")
    writer().writerow(["vertex", *(header if x.ndim > 1 else ["potential"])])
    columns = x.reshape(len(names), -1).T.tolist()
    writer(quoting=quoting).writerows(zip(names, *columns, strict=True))
    return text.getvalue()
