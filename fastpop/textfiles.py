"""The one place where users' text files are read."""

import codecs
from pathlib import Path

from fastpop.errors import InputError

_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16.
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def read_text(path: Path, limit: int) -> str:
    """A file of at most `limit` bytes, with plain newlines.

    It is decoded as its byte-order mark says, else as UTF-8, else as Windows' Western code page.
    Digits and operators are the same in all code pages, so the wrong one can only garble a name.
    """
    try:
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    if len(raw) > limit:
        raise InputError(f"{path} is over the size limit of {limit:,} bytes.")
    encoding = next((name for marks, name in _MARKS if raw.startswith(marks)), "utf-8-sig")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8-sig" or raw.startswith(codecs.BOM_UTF8):
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}, line {line}: damaged text. Save it as UTF-8.") from None
        text = raw.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
