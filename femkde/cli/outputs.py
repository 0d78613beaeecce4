"""The outputs of a command. Each is checked as early as it can be, and all are written together."""

from __future__ import annotations

import math
import os
import warnings
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError
from femkde.geometry.crs import parse_length
from femkde.io.files import together
from femkde.io.rasters import describe_grid
from femkde.output import writers
from femkde.output.basemaps import find_basemap
from femkde.output.extent import check_extent
from femkde.output.fields import Fields, Style
from femkde.output.group_table import USUAL_LEVELS
from femkde.output.limits import check_output, is_raster
from femkde.output.zones import TABLE_FORMATS, Zones, ZoneTable, holds_table, refuse_idle_layer
from femkde.request import OPTIONS
from femkde.results.base import STYLE_OPTIONS, Result, check_result, fields_of, write_result

# The arguments that name files to read.
OWN_INPUTS = ("points", "population", "domain", "network", "like", "zones")
INPUT_FLAGS = (*OWN_INPUTS, *(name for name, option in OPTIONS.items() if option.names_a_file))


@dataclass(frozen=True)
class Outputs:
    """The files to write, the `kind` of result that they will hold, and their style.

    If there are `zones`, the `tables` are the files that hold a row for each, and `paths` are the others.
    """

    paths: list[str]
    kind: type[Fields]
    style: Style
    zones: Zones | None
    tables: list[str]

    @classmethod
    def checked(cls, args: Namespace, kind: type[Fields]) -> Outputs:
        """Find what would stop an output before any points are read."""
        with_zones = args.zones is not None
        on_network = args.network is not None
        refuse_replacing_inputs([writers.check(path, kind, with_zones, on_network) for path in args.output], args)
        style = _style_of(args)
        if style.basemap:
            with warnings.catch_warnings(action="ignore"):  # the writer gives them
                find_basemap(style.basemap)
        if style.cmap:
            from femkde.output.canvas import colour_map  # loads Matplotlib

            colour_map(style.cmap)
        if style.like is not None and not any(map(is_raster, args.output)):
            raise InputError("--like sets the grid of a raster, and no output is one. Add -o NAME.tif.")
        tables = [path for path in args.output if with_zones and holds_table(path)]
        others = [path for path in args.output if path not in tables]
        return cls(others, kind, style, _checked_zones(args, tables, style), tables)

    @property
    def csv_paths(self) -> list[str]:
        """Those of the `paths` that are CSV files."""
        return [path for path in self.paths if Path(path).suffix.lower() == ".csv"]

    @property
    def levels_of_groups(self) -> Sequence[float]:
        """The levels of the regions that will be asked of groups. Their table has some even if none were named."""
        return self.style.levels or (USUAL_LEVELS if self.csv_paths else ())

    def check_size(self, domain: PlanarDomain, panels: int) -> None:
        """Find what would stop an output of so many panels on that domain, before anything is estimated."""
        style = self.style
        domain.unit(style.per)
        check_extent(domain, style.extent)
        if style.cell_size is not None:
            parse_length(style.cell_size, domain.metres, "cell size")
        for path in self.paths:
            check_output(path, self.kind, domain, panels, style)
        if self.zones is not None:
            self.zones.on(domain)  # which refuses zones that miss it

    def write(self, result: Result) -> dict[str, Any]:
        """Write all the files or none, and return the result's summary with what the style adds to it."""
        style = self.style
        for path in self.paths:
            check_result(result, path, style)

        facts = result.summary()
        if style.like not in (None, "domain"):
            facts["read"]["rasters"].append(describe_grid(style.like, "like"))
        if style.regions:
            facts["regions"] = [attributes for _, attributes in fields_of(result).features(style)]

        with together():
            if self.zones is not None:
                table = ZoneTable.of(fields_of(result), self.zones, style)
                facts["zones"] = table.summary()
                for path in self.tables:
                    table.write(Path(path).expanduser())
            for path in self.paths:
                write_result(result, path, style)
        return facts


def refuse_replacing_inputs(targets: list[Path], args: Namespace) -> None:
    """Refuse an output that is one of the command's own inputs."""
    named: list[str] = []
    for flag in INPUT_FLAGS:
        value = getattr(args, flag, None) or []
        named += [value] if isinstance(value, str) else value
    inputs = [path for path in named if os.path.exists(path)]
    for target in targets:
        if target.exists() and any(target.samefile(path) for path in inputs):
            raise InputError(f"The output {target} is also an input, and would replace it. Choose another name.")


def _checked_zones(args: Namespace, tables: list[str], style: Style) -> Zones | None:
    """Read any zones, and refuse them unless their table can be written."""
    if args.zones is None:
        refuse_idle_layer(args.zones_layer)
        return None
    if not tables:
        raise InputError(
            f"--zones makes a table, and no output can hold one. Add -o with one of {', '.join(TABLE_FORMATS)}."
        )
    zones = Zones.read(args.zones, args.zones_layer)
    for path in tables:
        zones.check_output(path, style)
    return zones


def _style_of(args: Namespace) -> Style:
    """Return the style for those of its flags that the command has."""
    flags = vars(args)
    options = {name: flags[name] for name in STYLE_OPTIONS if name in flags}
    options["points"] = flags.get("show_points", False)  # the argument `points` is the file
    options["regions"] = _levels(flags.get("regions"))
    return Style(**options)


def _levels(text: str | None) -> list[float]:
    """Return the levels in the text of --regions, which are percentages, or shares if all are below 1."""
    if text is None:
        return []
    try:
        values = [float(part.strip().removesuffix("%")) for part in text.split(",")]
    except ValueError:
        values = [math.nan]
    if not all(0 < value < 100 for value in values):
        raise InputError(f"--regions takes percentages between 0 and 100, such as 50,95, not {text!r}.")
    if max(values) < 1 and "%" not in text:
        return values
    return [value / 100 for value in values]
