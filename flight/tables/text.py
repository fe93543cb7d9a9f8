"""The one place where text files that people saved are decoded."""

import codecs
import re
from pathlib import Path

from cfsafe.flight.errors import InputError
from cfsafe.flight.tables.binary_files import describe_binary

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HEAD = 4096  # bytes or characters in which a binary file shows itself
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


def detect_encoding(head: bytes) -> str:
    """Name the encoding from a file's first bytes: its byte-order mark, else UTF-16's zero bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 4 and head[1] == head[3] == 0 and head[0] and head[2]:
        return "utf-16-le"
    if len(head) >= 4 and head[0] == head[2] == 0 and head[1] and head[3]:
        return "utf-16-be"
    return "utf-8"


def read_text(path: Path, max_bytes: int) -> str:
    """Return the file's text with plain line feeds, or raise InputError with the cause."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes / 1e6:g} MB")
    if kind := describe_binary(data[:_HEAD]):
        raise InputError(f"{path}: is {kind}")
    encoding = detect_encoding(data[:4])
    if _CONTROL.search(data[:_HEAD].decode(encoding, "replace").rstrip("\0")):
        raise InputError(f"{path}: is a binary file of a kind that cfsafe does not know; export it as CSV or text")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}: line {line} is not valid {encoding}; save the file as UTF-8") from error
        # Windows' code pages agree on digits and separators, so the wrong one can only garble a name.
        text = data.decode("cp1252", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
