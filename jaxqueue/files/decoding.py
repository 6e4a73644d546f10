"""Turns the bytes of a user's file into text."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes, encoding: str | None = None) -> str:
    """Raises UnicodeError unless the data is in `encoding`, or by default in UTF-8, UTF-16 or UTF-32."""
    return _trimmed(data.decode(encoding or _marked_encoding(data)))


def guess(data: bytes) -> tuple[str, str]:
    """The text in its likeliest code page, and that page's name. A wrong guess garbles letters, but no digits."""
    page = _code_page(data)
    return _trimmed(data.removeprefix(codecs.BOM_UTF8).decode(page, errors="replace")), page


def _trimmed(text: str) -> str:
    return text.lstrip("\ufeff").replace("\0", "").rstrip("\x1a")


def _marked_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:2000:2], data[1:2000:2]
    if odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 else "utf-8"


def _code_page(data: bytes) -> str:
    sample = data[:200_000]
    # Lone accents among ASCII are too little for a detector to go on, and nearly always Western.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    import charset_normalizer  # It is slow to load, and few files need it.

    best = charset_normalizer.from_bytes(b"\n".join(re.findall(rb"(?m)^.*[\x80-\xff].*$", sample))).best()
    return best.encoding if best and not best.encoding.startswith("utf") else "cp1252"
