"""Text as people save it."""

from __future__ import annotations

import codecs


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32 if the file starts so, with or without a byte-order mark."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[0:400:2], head[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def decode(data: bytes) -> str:
    """UTF-8 where the bytes are valid as that, else the Western Windows code page."""
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return "\n".join(map(decode, data.split(b"\n"))) if b"\n" in data else data.decode("cp1252", "replace")


def decode_file(data: bytes) -> str:
    """The text of a whole file."""
    wide = wide_encoding(data)
    return data.decode(wide) if wide else decode(data)
