"""From the bytes of a file to its lines."""

import codecs
import re
from pathlib import Path

from lrhb.benchmark._errors import UsageError

LARGEST_FILE = 2**26

_MARKS = {  # the UTF-32 mark begins with the UTF-16 one
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x0c\x1a"))  # with Fortran's page feed and DOS's end of file
_LOOKALIKES = str.maketrans("\u2212\u00a0\u202f\u2009\u2019", "-   '")


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    if len(content) > LARGEST_FILE:
        raise UsageError(f"{path}: larger than {LARGEST_FILE >> 20} MB, so hardly a table of results")
    return content


def _declared_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if content[offset::2].count(0) > len(content) / 4 > 4 * content[1 - offset :: 2].count(0):
            return encoding
    return None


def decode(content: bytes, source: str, notes: list[str]) -> list[str]:
    if content.startswith(_WORKBOOKS):
        raise UsageError(f"{source}: this is a workbook or an archive; save the table as CSV or text")
    encoding = _declared_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        if encoding is not None:
            raise UsageError(f"{source}, line {line}: not valid {encoding.upper()}; is the file cut short?") from None
        text = content.decode("cp1252", errors="replace")  # numbers are the same in every code page
        notes.append(f"{source}, line {line}: not UTF-8, so read as Windows-1252")
    if "\0" in text:
        raise UsageError(f"{source}: this is a binary file; save the table as CSV or text")
    return re.split(r"\r*\n|\r", text.translate(_INVISIBLE).translate(_LOOKALIKES))
