"""Text as people save it: any common encoding, and names in any case and spacing."""

import codecs
import difflib
import io
import unicodedata
from collections.abc import Iterable
from typing import IO

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
SHOWN_CHARACTERS = 60


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("pvwatch-cp1252", _as_windows_1252)


def detect_encoding(start: bytes) -> str:
    """Name the encoding that a file's first bytes mark or betray; UTF-8 if they do neither."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def as_text(stream: IO[bytes], encoding: str) -> io.TextIOWrapper:
    """Decode a stream. Bytes that do not fit the encoding are taken as Windows-1252."""
    return io.TextIOWrapper(stream, encoding, errors="pvwatch-cp1252")


def name_key(name: str) -> str:
    """Reduce a name to its letters and digits, so that `Power (W)` equals `power_w`."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def quoted(value: object) -> str:
    """Show a user's value in a message: in quotes, short, and on one line."""
    text = str(value)
    shown = "".join(c if c.isprintable() else " " for c in text[:SHOWN_CHARACTERS])
    return f'"{shown}…"' if len(text) > SHOWN_CHARACTERS else f'"{shown}"'


def suggestion(name: str, known: Iterable[str], otherwise: str) -> str:
    """Return a question that offers the nearest known name, or `otherwise` if none is near."""
    names = {name_key(each): each for each in known}
    key = name_key(name)
    near = difflib.get_close_matches(key, names, n=1, cutoff=0.7) or [
        each for each in names if len(key) > 2 and (each.startswith(key) or each.endswith(key))
    ]
    return f"Did you mean {quoted(names[near[0]])}?" if near else otherwise
