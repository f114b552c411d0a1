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
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._core.types import Floats
from .labels import Labels
from .numerals import is_integer
from .source import FileError

# A spreadsheet runs a cell that starts with one of these. The apostrophe that prevents
# it is itself among them, so that taking one off always gives the label back.
FORMULA_MARKS = ("=", "+", "-", "@", "'")
PACKINGS: dict[str, Callable[[BinaryIO], Any]] = {
    ".gz": lambda file: gzip.GzipFile("", "wb", fileobj=file),
    ".bz2": partial(bz2.open, mode="wb"),
    ".xz": partial(lzma.open, mode="wb"),
}
# Suffixes that promise something other than text in columns.
UNWRITTEN = (
    r"\.(xls[xmb]?|ods|parquet|feather|arrow|h(df)?5|nc|mat|mtx|npz|pkl|pickle|rds|zip"
    r"|zst|7z|tar|tgz|xml|html?|graphml|gexf|gml|ya?ml|db|sqlite|png|pdf|svg|tiff?)"
)


def require_writable(path: str, inputs: list[str | None]) -> None:
    """Fail before the work, and not after it."""
    target = Path(path)
    if target.is_dir():
        raise FileError(f"{path}: it is a folder")
    if not target.resolve().parent.is_dir():
        raise FileError(f"{path}: its folder does not exist")
    for given in filter(None, inputs):
        if target.is_file() and os.path.exists(given) and target.samefile(given):
            raise FileError(f"{path}: it is an input, and would be overwritten")


@contextmanager
def replacing(path: str) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete."""
    if path == "-":
        yield sys.stdout.buffer
        return
    if os.path.exists(path) and not os.path.isfile(path):  # a device or a pipe
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(path).resolve()
    draft = target.with_name(f".dualkosz-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise FileError(f"{path}: {error.strerror or error}") from None
    finally:
        draft.unlink(missing_ok=True)


def format_of(path: str) -> tuple[str, str]:
    """The suffixes that say the format and the compression. Either may be empty."""
    name = Path(path.lower())
    packing = name.suffix if name.suffix in PACKINGS else ""
    suffix = Path(name.stem).suffix if packing else name.suffix
    if re.fullmatch(UNWRITTEN, suffix):
        raise FileError(
            f"{path}: {suffix} is not written; use .csv, .tsv, .json or .npy"
        )
    return suffix, packing


def write_potentials(path: str, labels: Labels, x: Floats, titles: list[str]) -> None:
    """In the format of the suffix: .npy, .json, .tsv, or else CSV.

    `titles` name the columns of x, if it has several.
    """
    suffix, packing = format_of(path)
    if suffix == ".npy" and not labels.are_numbers:
        raise FileError(f"{path}: .npy cannot hold the labels; use .csv or .json")
    with replacing(path) as file, PACKINGS.get(packing, nullcontext)(file) as stream:
        if suffix == ".npy":
            np.save(stream, x)
        elif suffix == ".json":
            values = np.where(np.isnan(x), np.array(None), x).tolist()  # NaN is no JSON
            potentials = dict(zip(map(str, labels.names), values, strict=True))
            stream.write(json.dumps(potentials, indent=0).encode() + b"\n")
        else:
            header = [f"potential {title}" for title in titles]
            header = ["vertex", *(header if x.ndim > 1 else ["potential"])]
            delimiter = "\t" if suffix == ".tsv" else ","
            _write_table(stream, header, labels, x, delimiter, path)


def _write_table(
    stream: BinaryIO,
    header: list[str],
    labels: Labels,
    x: Floats,
    delimiter: str,
    path: str,
) -> None:
    names = [str(name) for name in labels.names]
    if not labels.are_numbers:
        names = [_as_text(name) for name in names]
    # Without a byte-order mark, Excel takes UTF-8 for the local code page.
    is_marked = path != "-" and not all(map(str.isascii, names + header))
    text = io.TextIOWrapper(stream, "utf-8-sig" if is_marked else "utf-8", newline="")
    try:
        # Quotes keep a label whole where spreadsheets also split at semicolons.
        quoting: Any = csv.QUOTE_MINIMAL if labels.are_numbers else csv.QUOTE_NONNUMERIC
        writer = partial(csv.writer, text, delimiter=delimiter, lineterminator="\n")
        writer().writerow(header)
        columns = x.reshape(len(names), -1).T.tolist()
        writer(quoting=quoting).writerows(zip(names, *columns, strict=True))
    finally:
        text.detach()


def _as_text(label: str) -> str:
    is_formula = label.startswith(FORMULA_MARKS) and not is_integer(label)
    return "'" + label if is_formula else label
