"""A file's text, however it was compressed and encoded."""

import codecs
import gzip
import io
import warnings
import zlib
from pathlib import Path

from brianlearn.errors import BrianlearnWarning, InputError
from brianlearn.limits import LIMITS, check_limit

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_TOO_BIG = "Split it, or keep only the window that you need."


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is gzip."""
    try:
        check_limit("bytes in a file", path.stat().st_size, str(path), _TOO_BIG)
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the name.") from error
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        with gzip.open(io.BytesIO(data)) as packed:
            # Seeking unpacks without keeping, so the size is known before anything is allocated.
            size = packed.seek(LIMITS["bytes in a file"] + 1)
            check_limit("bytes in a file", size, f"{path}, unpacked", _TOO_BIG)
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"{path}: is a damaged or cut-off gzip file ({error}). Copy it again."
        ) from error


def as_utf8(data: bytes, name: str, encoding: str | None) -> bytes:
    """Text as UTF-8 with plain line feeds."""
    chosen = encoding or _marked_encoding(data)
    try:
        text = data.decode(chosen or "utf-8")
    except LookupError as error:
        raise InputError(
            f"encoding: {encoding!r} is unknown. Try utf-8, utf-16 or cp1252."
        ) from error
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        line = data.count(b"\n", 0, start) + 1
        # A file with good UTF-8 letters besides the bad byte is damaged, not Windows-1252.
        if chosen or not data.decode(errors="ignore").isascii():
            raise InputError(
                f"{name}, line {line}: is not valid {chosen or 'utf-8'} text. If the file is not "
                "damaged, name its encoding with the option encoding (--encoding)."
            ) from error
        text = as_utf8(data, name, "cp1252").decode()
        warnings.warn(
            f"{name}, line {line}: is not UTF-8, so the file is read as Windows-1252. If names "
            "look wrong, set the option encoding (--encoding).",
            BrianlearnWarning,
            stacklevel=2,
        )
    if "\0" in text:
        raise InputError(
            f"{name}, line {text.count(chr(10), 0, text.index(chr(0))) + 1}: holds binary data, so "
            "this is damaged or not a text file. Save the table as CSV or as .xlsx."
        )
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if not text or (text.isspace() and "\n" not in text):
        raise InputError(
            f"{name}: is empty. A spike table has the columns trial,label,unit,time_ms."
        )
    return (
        text.encode(errors="replace")
        .replace(b"\r\r\n", b"\n")
        .replace(b"\r\n", b"\n")
        .replace(b"\r", b"\n")
    )


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):  # ASCII with every other byte 0
        if start[offset::2].count(0) > len(start) / 4 > 4 * start[1 - offset :: 2].count(0):
            return encoding
    return None
