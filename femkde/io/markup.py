"""XML files as people save them, read with no entities and no links."""

from __future__ import annotations

import re
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from femkde.errors import InputError
from femkde.io.encoding import decode_file, wide_encoding

# An encoding that the XML declaration names, if it is not one of Unicode's, which the bytes themselves tell.
CODE_PAGE = re.compile(rb"""\s*<\?xml[^>]*encoding=["'](?P<name>(?i:iso|windows|shift|euc|gb|big|koi)[-\w]*)""")


def from_root(document: bytes, root: str, path: Path) -> str:
    """Return the text from the element `root` on. Entities can be declared only before it, so none is left."""
    declared = CODE_PAGE.match(document)
    if declared and not wide_encoding(document):
        text = document.decode(declared["name"].decode(), "replace")
    else:
        text = decode_file(document)
    comment_or_root = rf"(?s)<!--.*?(?:-->|\Z)|(?P<root><(\w+:)?{root}\b)"  # a tag in a comment does not count
    for match in re.finditer(comment_or_root, text):
        if match["root"]:
            return text[match.start() :]
    raise not_as_named(path, root)


def not_as_named(path: Path, root: str) -> InputError:
    """Make the error for a file that is not of the format whose root element is `root`."""
    return InputError(f"Cannot read {path}: it is not the {root.upper()} that its name says. Save it again.")


def parse_tree(text: str) -> Element:
    """Parse text from `from_root`. Tags lose their prefixes, which many programs use without declaring them."""
    builder = TreeBuilder()
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = lambda tag, attributes: builder.start(tag.rpartition(":")[2], attributes)
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    parser.Parse(text, True)
    return builder.close()


def text_of(element: Element | None) -> str | None:
    """Return the text within an element, without the spaces around it, or None if there is none."""
    if element is None:
        return None
    return "".join(element.itertext()).strip() or None
