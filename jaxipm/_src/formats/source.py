"""From a path to lines of text: compression, encodings and line ends."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from jaxipm._src.formats.errors import FormatError
from jaxipm._src.formats.limits import expansion_limit

_CHUNK = 2**16
_GZIP_MAGIC = b"\x1f\x8b"
_OTHER_ARCHIVES = {b"BZh": "bzip2", b"\xfd7zXZ": "xz", b"PK\x03\x04": "zip", b"(\xb5/\xfd": "zstd"}
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_DOS_END_OF_FILE = "\x1a"


def load_text(path: str, max_entries: int) -> str:
    """Returns the text of a file, unpacked and decoded, with LF line ends."""
    with open(path, "rb") as file:
        head = file.read(_CHUNK)
        if head.startswith(_GZIP_MAGIC):
            data = _unpack(io.BytesIO(head + file.read()), max_entries)
            _require_text(data)
        else:
            _require_text(head)
            data = head + file.read()
    return _decode(data).replace("\r\n", "\n").replace("\r", "\n").rstrip(_DOS_END_OF_FILE)


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yields each line with its number, without holding a list of them all."""
    start, number = 0, 1
    while start < len(text):
        end = text.find("\n", start + _CHUNK)
        end = len(text) if end < 0 else end
        lines = text[start:end].split("\n")
        yield from enumerate(lines, number)
        start, number = end + 1, number + len(lines)


def last_line(text: str) -> int:
    """The number of the last line that is not blank."""
    return text.rstrip().count("\n") + 1


def _unpack(compressed: BinaryIO, max_entries: int) -> bytes:
    data = bytearray()
    try:
        with gzip.GzipFile(fileobj=compressed) as file:
            while chunk := file.read1(_CHUNK):
                data += chunk
                if len(data) > expansion_limit(compressed.tell(), max_entries):
                    raise FormatError(
                        f"the first {compressed.tell():,} bytes of this gzip file expand to "
                        f"{len(data):,}, far more than a model does; if you trust it, unpack it "
                        "first or raise max_entries (--max-entries)"
                    )
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        line = data.count(b"\n") + 1
        raise FormatError(f"the gzip data is truncated or damaged ({error})", line) from None
    return bytes(data)


def _require_text(data: bytes) -> None:
    for magic, archive in _OTHER_ARCHIVES.items():
        if data.startswith(magic):
            raise FormatError(f"this is a {archive} archive; unpack it first (only gzip is read)")
    if not data.startswith(_UTF16_MARKS) and (position := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, position) + 1
        raise FormatError(
            "a NUL byte: this is binary data, or UTF-16 with no byte-order mark", line
        )


def _decode(data: bytes) -> str:
    if data.startswith(_UTF16_MARKS):
        try:
            return data.decode("utf-16")
        except UnicodeDecodeError as error:
            line = data[: error.start].decode("utf-16").count("\n") + 1
            raise FormatError("the UTF-16 text is truncated or damaged", line) from None
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("latin-1")
