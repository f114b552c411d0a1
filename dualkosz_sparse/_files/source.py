"""A file's bytes, the user's word on how to read them, and what is reported back."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
# A file may unpack to this many bytes, or to this many times its own size.
MOST_UNPACKED, MOST_RATIO = 2**27, 200
LONGEST_LINE = 2**24
DECIMAL_MARKS = {"point": ".", "comma": ","}
UNPACKING_ERRORS = EOFError, OSError, ValueError, zlib.error, lzma.LZMAError
# UTF-32's marks come first, as one of them starts with UTF-16's.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
HEAD_BYTES = 2**16  # what guesses look at
END_OF_FILE = b"\x1a"  # from DOS tools


class FileError(ValueError):
    """A file cannot be read, or could be read in more than one way."""


@dataclass(frozen=True)
class FileOptions:
    """None leaves the choice to the reader."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    comments: bool | None = None
    columns: tuple[str, ...] | None = None
    variable: str | None = None  # in a .mat file
    prefix: str = ""  # of this file's flags

    def flag(self, name: str) -> str:
        return f"--{self.prefix}{name}"

    def either(self, name: str) -> str:
        return f"{self.flag(name)} yes or {self.flag(name)} no"


@dataclass
class Source:
    name: str
    data: bytes
    options: FileOptions
    notes: list[str] = field(default_factory=list)  # every guess that was made
    weight_name: str = ""  # where it does not stand in a header

    @classmethod
    def open(cls, path: str, options: FileOptions) -> "Source":
        """A dash is standard input. Compression is told by content, not by name."""
        if path == "-":
            source = cls("standard input", sys.stdin.buffer.read(), options)
        else:
            source = cls(path, Path(path).read_bytes(), options)
        for magic, unpacking in COMPRESSIONS.items():
            if re.match(magic, source.data):
                try:
                    source.data = b"".join(source._unpacked(unpacking))
                except FileError:
                    raise
                except UNPACKING_ERRORS as error:
                    raise source.fault(f"it cannot be unpacked: {error}") from None
                break
        return source

    def _unpacked(self, unpacking: Callable[..., Any]) -> Iterator[bytes]:
        packed = io.BytesIO(self.data)
        with unpacking(packed) as stream:
            while part := stream.read(2**22):
                self.check_unpacked_size(stream.tell(), packed.tell())
                yield part

    def check_unpacked_size(self, unpacked: int, packed: int) -> None:
        if unpacked > max(MOST_UNPACKED, MOST_RATIO * packed):
            raise self.fault(
                f"it unpacks to more than the limit of {MOST_UNPACKED >> 20} MiB, or "
                f"{MOST_RATIO} times its own size if that is more; unpack it first"
            )

    def fault(self, cause: str, line: int | None = None) -> FileError:
        place = self.name if line is None else f"{self.name}, line {line}"
        return FileError(f"{place}: {cause}")

    def decode(self) -> None:
        """Make `data` UTF-8, with every line ended by a newline alone."""
        data = self.data
        encoding = self._declared_encoding()
        if encoding is not None or not data.isascii():
            data = self._text(encoding).replace("\ufeff", "").encode(errors="replace")
        if b"\0" in data:
            raise self.fault("it is binary, and in no format that can be read")
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        data = data.removesuffix(END_OF_FILE + b"\n").removesuffix(END_OF_FILE)
        self.data = data if data.endswith(b"\n") else data + b"\n"
        start = 0
        while start < len(self.data):
            end = self.data.rfind(b"\n", start, start + LONGEST_LINE + 1)
            if end < 0:
                raise self.fault(
                    f"it is longer than the limit of {LONGEST_LINE >> 20} MiB",
                    self.data.count(b"\n", 0, start) + 1,
                )
            start = end + 1

    def _declared_encoding(self) -> str | None:
        for mark, encoding in BYTE_ORDER_MARKS.items():
            if self.data.startswith(mark):
                return encoding
        if self.options.encoding is not None:
            return self.options.encoding
        # Without a mark, UTF-16 shows by the zero half of each digit and separator.
        even, odd = (self.data[start:HEAD_BYTES:2].count(0) for start in (0, 1))
        if 10 * abs(even - odd) > min(len(self.data), HEAD_BYTES):
            return "utf-16-be" if even > odd else "utf-16-le"
        return None

    def _text(self, encoding: str | None) -> str:
        flag = self.options.flag("encoding")
        try:
            return self.data.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            line = self.data.count(b"\n", 0, error.start) + 1
        if encoding is not None:
            raise self.fault(f"it is not valid {encoding}; pass {flag}", line)
        # One label in two encodings would become two vertices.
        if b"\0" not in self.data and re.search(rb"\xc3[\x80-\xbf]", self.data):
            raise self.fault(f"it is not UTF-8, as other lines are; pass {flag}", line)
        self.notes.append(
            f"line {line} is not UTF-8, so it is read as Windows-1252; "
            f"if labels look wrong, pass {flag}"
        )
        try:
            return self.data.decode("cp1252")
        except UnicodeDecodeError:  # five bytes have no meaning there
            return self.data.decode("latin-1")


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def quoted(text: str) -> str:
    """Short enough for a message of one line."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
