"""An Abaqus input file as keywords with their data lines, including those of the files that it names."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from femkde.errors import InputError
from femkde.io.archives import MAX_WHOLE
from femkde.io.encoding import decode_file

MAX_FILES = 1000  # far more than a model has; it stops files that include one another many times over
MESH_DATA = ("node", "element")  # keywords whose data lines may be in the file that their `input` names
PARAMETER = re.compile(r'(?:"[^"]*"|[^,])+')  # the text up to a comma that is not in quotes


class Line(NamedTuple):
    """A line that is neither blank nor a comment."""

    text: str
    file: Path
    number: int

    def error(self, cause: str) -> InputError:
        """Make an error that names this line."""
        return InputError(f"In {self.file}, line {self.number:,} {cause}")


@dataclass(frozen=True)
class Keyword:
    """A keyword. Its name and its parameters' names are in lower case with no spaces, as Abaqus heeds neither."""

    name: str
    parameters: dict[str, str]
    line: Line
    data: list[Line] = field(default_factory=list)


def read_keywords(path: Path) -> Iterator[Keyword]:
    """Yield the keywords in order, each with all its data lines."""
    current = None
    for item in _Files(path).items(path, ()):
        if isinstance(item, Keyword):
            if current is not None:
                yield current
            current = item
        elif current is not None:
            current.data.append(item)
    if current is not None:
        yield current


class _Files:
    """The files of one model, read within a limit on their number and on their total size."""

    def __init__(self, main: Path) -> None:
        self.main = main
        self.count = 0
        self.size = 0

    def items(self, path: Path, including: tuple[Path, ...]) -> Iterator[Keyword | Line]:
        """Yield the keywords and data lines of a file, with those of each file that it names in their place.

        `including` are the files through which this one was reached.
        """
        including = (*including, path.resolve())
        for line in _joined(self._lines(path)):
            if not line.text.startswith("*"):
                yield line
                continue
            keyword = _keyword(line)
            is_include = keyword.name == "include"
            has_data_elsewhere = keyword.name in MESH_DATA and "input" in keyword.parameters
            if not is_include:
                yield keyword
            if is_include or has_data_elsewhere:
                named = self._find(keyword)
                if named.resolve() in including:
                    raise line.error(f"includes {named.name}, which then includes itself. Remove that line.")
                yield from self.items(named, including)

    def _lines(self, path: Path) -> Iterator[Line]:
        """Yield the lines of one file, without blank lines and comments."""
        self.count += 1
        self.size += path.stat().st_size
        if self.count > MAX_FILES or self.size > MAX_WHOLE:
            raise InputError(
                f"{self.main} with all that it includes is past the limit of {MAX_FILES:,} files or "
                f"{MAX_WHOLE >> 20:,} MB. Export the mesh alone, as one file."
            )
        for number, text in enumerate(decode_file(path.read_bytes()).splitlines(), 1):
            text = text.strip()
            if text and not text.startswith("**"):
                yield Line(text, path, number)

    def _find(self, keyword: Keyword) -> Path:
        """Find the file that a keyword names, beside the main file or beside the one that names it."""
        name = keyword.parameters.get("input", "").replace("\\", "/")
        if name.startswith("//") or "://" in name:
            raise keyword.line.error(f"names {name!r}, on the network, which is not fetched. Copy it beside this file.")
        for folder in (self.main.parent, keyword.line.file.parent):
            if (folder / name).is_file():
                return folder / name
        raise keyword.line.error(f"names the file {name!r}, which is not there. Copy it beside this file.")


def _joined(lines: Iterator[Line]) -> Iterator[Line]:
    """Join a keyword line that ends in a comma to the next line, if that holds further parameters."""
    unfinished = None
    for line in lines:
        if unfinished is not None:
            if line.text[0].isalpha():
                line = unfinished._replace(text=unfinished.text + line.text)
            else:
                yield unfinished
            unfinished = None
        if line.text.startswith("*") and line.text.endswith(","):
            unfinished = line
        else:
            yield line
    if unfinished is not None:
        yield unfinished


def _keyword(line: Line) -> Keyword:
    """Parse a line such as '*Element, type=CPS3'."""
    name, _, rest = line.text.removeprefix("*").partition(",")
    parameters = {}
    for parameter in PARAMETER.findall(rest):
        key, _, value = parameter.partition("=")
        parameters[_folded(key)] = value.strip().strip('"')
    return Keyword(_folded(name), parameters, line)


def _folded(name: str) -> str:
    """Return a name in lower case, with no spaces."""
    return "".join(name.split()).lower()
