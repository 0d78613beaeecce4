"""The tables of any result on a network: a row for each of the user's lines, or for each short piece of one."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from femkde.analysis.along import Along
from femkde.base.arrays import Array
from femkde.domains.network import NetworkDomain
from femkde.io.attributes import as_column
from femkde.io.vectors import ColumnTypes, Feature
from femkde.output.fields import Fields, Style
from femkde.output.zones import features_of, side_by_side

PIECES_PER_WIDTH = 2  # of the narrowest kernel, so that a GIS shows the peaks
PIECES_ACROSS = 200  # at least, along the network's span, so that a smooth map has no steps
MOST_PIECES = 100_000  # beyond one for each section


def write_lines(path: Path, fields: Fields, style: Style) -> None:
    """Write a CSV with a row for each line: its own attributes, and then the result."""
    from femkde.output.rows import write_columns  # loads Arrow

    domain = _domain_of(fields)
    n_lines = len(domain.features.geometries)
    along = Along.of_lines(domain.network, fields.claims_of_lines(n_lines))
    write_columns(path, _columns(fields, along, np.arange(n_lines), style))


def pieces_of(fields: Fields, style: Style) -> tuple[list[Feature], ColumnTypes]:
    """Return short pieces of the lines with their attributes and the result, and the types of those columns.

    What several lines share is there once, with the attributes of the first.
    """
    domain = _domain_of(fields)
    network = domain.network
    longest = max(min(fields.narrowest / PIECES_PER_WIDTH, network.span / PIECES_ACROSS), network.length / MOST_PIECES)
    pieces = network.sections.cut(np.ceil(network.sections.lengths / longest).astype(np.intp))
    pieces = pieces.take(np.argsort(pieces.owner, kind="stable"))
    columns = _columns(fields, Along.of_pieces(network, pieces), pieces.owner, style)
    return features_of(domain.users_lines(*network.paths_of(pieces)), columns)


def _columns(fields: Fields, along: Along, line: Array, style: Style) -> dict[str, Array]:
    """Return the columns of rows, each of which is on that `line` (rows,). Lines are numbered from 1."""
    domain = _domain_of(fields)
    unit_length, _ = domain.unit(style.per)
    attributes = {str(name): as_column(values)[line] for name, values in domain.features.attributes.items()}
    own = {"line": line + 1, "length": along.lengths / unit_length}
    return side_by_side(attributes, own | fields.line_columns(along, style))


def _domain_of(fields: Fields) -> NetworkDomain:
    domain = fields.frame.domain
    assert isinstance(domain, NetworkDomain)
    return domain
