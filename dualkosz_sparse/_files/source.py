"""A file's bytes, its limits, and what is reported of it."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zlib
from pathlib import Path
from typing import Any

from .options import Options

MAGIC: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY&SY": bz2, rb"\xfd7zXZ": lzma}
# A file may unpack to this many bytes, or to this many times its own size.
MOST_UNPACKED, MOST_RATIO = 2**27, 200
LONGEST_LINE = 2**24
HEAD_BYTES = 2**16  # in which a format must show itself


class FileError(ValueError):
    """A file cannot be read, or could be read in more than one way."""


class Source:
    def __init__(self, path: str, options: Options) -> None:
        """A dash is standard input. Compression is told by content, not by name."""
        self.name, self.options = "standard input" if path == "-" else path, options
        self.notes: list[str] = []  # on how it was read
        self.data = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
        self.packed_size = len(self.data)
        for magic, module in MAGIC.items():
            if re.match(magic, self.data):
                self.data = self._unpacked(module)
                break

    def _unpacked(self, module: Any) -> bytes:
        packed, unpacked = io.BytesIO(self.data), io.BytesIO()
        try:
            with module.open(packed) as stream:
                while unpacked.write(stream.read(2**22)):
                    self.check_unpacked_size(unpacked.tell(), packed.tell())
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise self.fault(f"it cannot be unpacked: {error}") from None
        return unpacked.getvalue()

    def check_unpacked_size(self, unpacked: int, packed: int | None = None) -> None:
        if unpacked > max(MOST_UNPACKED, MOST_RATIO * (packed or self.packed_size)):
            limit = f"{MOST_UNPACKED >> 20} MiB, or {MOST_RATIO} times its size"
            raise self.fault(f"it unpacks beyond the limit of {limit}; unpack it first")

    def fault(self, cause: str, flags: str = "", place: int | None = None) -> FileError:
        """`flags` would settle it, and `place` is a byte of the line at fault."""
        line = "" if place is None else f", line {self.line_at(place)}"
        advice = flags and f"; pass {flags.replace('--', f'--{self.options.prefix}')}"
        return FileError(f"{self.name}{line}: {cause}{advice}")

    def line_at(self, place: int) -> int:
        return self.data.count(b"\n", 0, place) + 1

    def decode(self) -> None:
        """Make `data` UTF-8, with every line ended by a newline alone."""
        data, options = self.data, self.options
        encoding = options.encoding or "UTF-8"
        flags = "--encoding with the file's own, such as cp1252 or utf-16"
        try:
            if options.encoding or not data.isascii():
                # Files that were joined end to end have a byte-order mark each.
                data = data.decode(encoding).replace("\ufeff", "").encode()
        except UnicodeDecodeError as error:
            raise self.fault(f"it is not {encoding}", flags, error.start) from None
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if hint := re.match(rb'"?sep=([ -~\t])"?\n', data):  # Excel's
            options.delimiter = options.delimiter or hint[1].decode()
        *skipped, data = data.split(b"\n", max(options.skip, bool(hint)))
        data = b"\n" * len(skipped) + data.removesuffix(b"\x1a")  # DOS's end of file
        self.data, start = (data := data if data.endswith(b"\n") else data + b"\n"), 0
        if b"\0" in data:
            cause = f"it holds a NUL, so it is binary or not {encoding}"
            raise self.fault(cause, flags, data.find(b"\0"))
        while start < len(data):
            if (end := data.rfind(b"\n", start, start + LONGEST_LINE + 1)) < 0:
                cause = f"it is longer than the limit of {LONGEST_LINE >> 20} MiB"
                raise self.fault(cause, place=start)
            start = end + 1


def quoted(text: str) -> str:
    """Short enough for a message of one line."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
