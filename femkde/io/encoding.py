"""Text as people save it."""

from __future__ import annotations

import codecs

SAMPLE_BYTES = 400  # a few lines, which are enough to show whether every other byte is zero


def wide_encoding(head: bytes) -> str | None:
    """Return the name of UTF-16 or UTF-32 if a file starts so, with or without a byte-order mark."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # In UTF-16 one of the two bytes of a digit or a Latin letter is zero.
    even, odd = head[0:SAMPLE_BYTES:2], head[1:SAMPLE_BYTES:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def decode(data: bytes) -> str:
    """Decode each line as UTF-8 if it is valid as that, and otherwise in the Western Windows code page."""
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        if b"\n" in data:
            return "\n".join(map(decode, data.split(b"\n")))
        return data.decode("cp1252", "replace")


def decode_file(data: bytes) -> str:
    """Return the text of a whole file."""
    wide = wide_encoding(data)
    return data.decode(wide) if wide else decode(data)
