"""The one place where text files that people saved are decoded."""

from pathlib import Path

from bs4.dammit import UnicodeDammit

from cfsafe.flight.errors import InputError

# A byte-order mark comes before these. Windows' code pages agree on digits, separators, ° and µ, so the wrong one can
# only garble a name.
_ENCODINGS = ["utf-8", "cp1252", "latin-1"]


def read_text(path: Path, max_bytes: int) -> str:
    """Returns the file's text with plain line feeds, or raises InputError with the cause."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes / 1e6:g} MB")
    text = UnicodeDammit(data, user_encodings=_ENCODINGS).unicode_markup or ""
    if "\0" in text[:1000].rstrip("\0"):  # further on, these are what a crash leaves in a log, and count as damage
        advice = "if it holds a log or a table, export it as CSV from the program that wrote it"
        raise InputError(f"{path}: is a binary file, or text in an encoding that cfsafe cannot read; {advice}")
    return text.replace("\r\n", "\n").replace("\r", "\n")
