"""The command's arguments. Nothing numerical is imported here, so help comes at once.

The flags of the estimators' options come from their declarations in `request.py`. Only the flags that the library has
no option for are written here: those of files and outputs.
"""

from __future__ import annotations

import argparse
import difflib
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

from femkde import __version__
from femkde.request import (
    OPTIONS,
    REQUIRED,
    EstimateOptions,
    MeanOptions,
    RateOptions,
    TableOptions,
    flag_of,
    options_in,
)

EXAMPLES = {
    "estimate": (
        "femkde estimate towns.csv --domain italy.geojson -o map.png -o map.tif",
        "femkde estimate fixes.csv --domain park.shp --by animal --track time --regions 50,95 -o ranges.gpkg",
        "femkde estimate fires.csv --domain forest.kml --time date --period year -o season.gif",
        "femkde estimate crashes.csv --network streets.gpkg -o map.png -o pieces.gpkg -o streets.csv",
    ),
    "mesh": ("femkde mesh lake.geojson --size 200m -o lake.msh",),
    "risk": ("femkde risk patients.csv --domain county.wkt --by disease --cases larynx -o risk.png",),
    "rate": ("femkde rate thefts.csv --population wards.gpkg --zones wards.gpkg -o rate.png -o wards.csv",),
    "mean": ("femkde mean sales.csv --values price --domain city.geojson -o price.png",),
}
MESH_FORMATS = ".vtu .vtk .xdmf .msh"
MAP_FORMATS = f"map .png .pdf .svg .html; mesh {MESH_FORMATS}; raster .tif; polygons .geojson .gpkg .shp .kml .kmz"
SECTIONS = ("domain", "points", "population", "smoothing", "time", "outputs")  # of the help, in their order
COMMAND_OPTIONS = {
    "estimate": options_in(EstimateOptions),
    "risk": options_in(TableOptions),  # the command reads one table for both groups
    "rate": options_in(RateOptions),
    "mean": options_in(MeanOptions),
}
SIGNED = ("--extent", "--time-zone")  # flags whose value may start with a minus, which argparse takes for a flag
NUMBERS = re.compile(r"[-+]?\.?\d[-+\d.,:eE ]*")
FLAG = re.compile(r"--[\w-]+")
LEAST_LIKENESS = 0.8  # of a mistyped flag to a real one: the two hyphens alone make any pair look a little alike

Sections = dict[str, Any]  # argparse's groups of arguments, by their titles


class _Parser(argparse.ArgumentParser):
    """A parser that takes negative values, and gives its errors in one line."""

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        words = sys.argv[1:] if args is None else args
        parsed, unknown = super().parse_known_args(_with_values_attached(words), namespace)
        if unknown:  # refused here, by the command's own parser, which knows its flags
            self.error(f"unrecognized arguments: {' '.join(unknown)}{self._guess_for(unknown)}")
        return parsed, unknown

    def _guess_for(self, unknown: Sequence[str]) -> str:
        """Return a remark that names the flag which was probably meant, or '' if none is near."""
        flags = FLAG.findall(self.format_usage())
        for mistyped in FLAG.findall(" ".join(unknown)):
            similar = difflib.get_close_matches(mistyped, flags, n=1, cutoff=LEAST_LIKENESS)
            if similar:
                return f" (did you mean {similar[0]}?)"
        return ""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"femkde: error: {message}. See '{self.prog} --help'.\n")


def build_parser() -> argparse.ArgumentParser:
    """Build the parser of all the commands."""
    parser = _Parser("femkde", description="Density maps of points inside any region.", **_examples_of(*EXAMPLES))
    parser.add_argument("--version", action="version", version=f"femkde {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    _add_estimate(commands)
    _add_mesh(commands)
    _add_risk(commands)
    _add_rate(commands)
    _add_mean(commands)
    return parser


def _add_estimate(commands: Any) -> None:
    formats = f"{MAP_FORMATS}; points or groups .csv; flow or series .pvd; series .gif; saved .npz"
    sections = _add_map_arguments(
        _add_command(commands, "estimate", "estimate the density of points", formats), COMMAND_OPTIONS["estimate"]
    )
    sections["points"].add_argument(
        "--scheduler", metavar="ADDRESS", help="Dask scheduler to read on, or 'processes' or 'threads'"
    )
    outputs = sections["outputs"]
    outputs.add_argument("--log", action="store_true", help="log colour scale")
    outputs.add_argument("--scale", default="auto", choices=["auto", "linear", "log"], help="of the colours")
    _add_show_points(outputs)
    outputs.add_argument(
        "--per",
        metavar="UNIT",
        help="unit of area: km2 (default), m2, ha, acre, mi2, ft2; or on a network km, m, mi, ft",
    )
    outputs.add_argument("--regions", metavar="50,95", help="smallest regions with these percentages of the mass")
    outputs.add_argument("--combined", action="store_true", help="with --by: one map, in which each group counts alike")
    outputs.add_argument("--standard-error", action="store_true", help="add that field to meshes, rasters and CSV")


def _add_mesh(commands: Any) -> None:
    parser = _add_command(commands, "mesh", "mesh an outline", MESH_FORMATS)
    parser.add_argument("domain", metavar="OUTLINE", help="GeoJSON, WKT, Shapefile or GeoPackage")
    parser.add_argument("--size", metavar="H", help="edge length, such as 0.1 or 5km (default: about 5,000 nodes)")
    _add_choice_of_features(parser)
    for name in ("crs", "exclude", "barriers"):
        _add_option(parser, name)


def _add_risk(commands: Any) -> None:
    parser = _add_command(commands, "risk", "map the risk of cases relative to controls", MAP_FORMATS)
    points = _add_map_arguments(parser, COMMAND_OPTIONS["risk"])["points"]
    points.add_argument("--by", metavar="COL", required=True, help="column that tells cases from controls")
    points.add_argument("--cases", metavar="VALUE", required=True, help="its value for cases; the rest are controls")


def _add_rate(commands: Any) -> None:
    parser = _add_command(commands, "rate", "map the events for each member of a population", MAP_FORMATS)
    sections = _add_map_arguments(parser, COMMAND_OPTIONS["rate"])
    sections["population"].add_argument(
        "--population",
        metavar="FILE",
        help="raster of counts, or polygons or points with a count. Polygons are also the default domain. "
        "With --network, leave it out and give --population-column",
    )
    outputs = sections["outputs"]
    outputs.add_argument(
        "--per-people", metavar="N", type=float, default=1000, help="show the rate for so many people; default 1000"
    )
    _add_show_points(outputs)


def _add_mean(commands: Any) -> None:
    parser = _add_command(commands, "mean", "map the local mean of a column", MAP_FORMATS)
    outputs = _add_map_arguments(parser, COMMAND_OPTIONS["mean"])["outputs"]
    _add_show_points(outputs)
    outputs.add_argument("--standard-error", action="store_true", help="add that field to meshes and rasters")


def _add_show_points(section: Any) -> None:
    section.add_argument("--points", dest="show_points", action="store_true", help="draw the points on the map")


def _add_command(commands: Any, name: str, purpose: str, formats: str) -> argparse.ArgumentParser:
    """Add a command, with the flags that all have."""
    parser = commands.add_parser(name, help=purpose, description=purpose.capitalize() + ".", **_examples_of(name))
    parser.add_argument("-o", "--output", action="append", default=[], metavar="FILE", help=f"repeatable: {formats}")
    parser.add_argument("--json", action="store_true", help="print the summary as one JSON object")
    parser.add_argument("-v", "--verbose", action="store_true", help="show each step with its time")
    return parser


def _add_map_arguments(parser: argparse.ArgumentParser, option_names: Iterable[str]) -> Sections:
    """Add the arguments of a command that maps points, with the flags of those options."""
    parser.add_argument("points", metavar="POINTS", help="CSV, zip, Parquet, xlsx, GPX, KML or a GIS layer")
    sections = {title: parser.add_argument_group(title) for title in SECTIONS}
    sections["domain"].add_argument(
        "--domain",
        metavar="FILE",
        help="outline, raster mask, flat or curved mesh, or globe (default: around the points)",
    )
    sections["domain"].add_argument("--network", metavar="FILE", help="lines, such as streets or rivers, as the domain")
    _add_choice_of_features(sections["domain"])
    for name in option_names:
        _add_option(sections[OPTIONS[name].section], name)

    outputs = sections["outputs"]
    outputs.add_argument("--title", help="title of the map")
    outputs.add_argument("--cmap", metavar="NAME", help="Matplotlib colour map")
    outputs.add_argument("--extent", metavar="X0,Y0,X1,Y1", help="view of the map; or 'points' or 'domain'")
    outputs.add_argument("--cell-size", metavar="H", help="side of a raster's pixels, such as 500m")
    outputs.add_argument("--basemap", metavar="NAME", help="of a web page: a provider's name, a URL template or none")
    outputs.add_argument("--like", metavar="RASTER", help="write on this raster's grid, or on that of the 'domain'")
    outputs.add_argument(
        "--zones", metavar="FILE", help="polygons, such as districts: .csv .gpkg .geojson .shp get a row for each"
    )
    outputs.add_argument("--zones-layer", metavar="NAME", help="layer of the zones' file")
    return sections


def _add_choice_of_features(section: Any) -> None:
    """Add the flags that choose the outline from its file."""
    section.add_argument(
        "--where", action="append", metavar="NAME=VALUE", help="use only these features; also != < <= > >="
    )
    section.add_argument("--layer", help="layer of a GeoPackage or zip file")


def _add_option(section: Any, name: str) -> None:
    """Add the flag of a declared option."""
    option = OPTIONS[name]
    if option.is_switch:
        section.add_argument(flag_of(name), action="store_true", help=option.meaning)
        return
    default = None if option.default is REQUIRED else option.default
    text = option.meaning if option.choices else option.described
    if default is not None:
        text += f"; default {default}"
    if option.repeatable:
        text += "; repeatable"
    section.add_argument(
        flag_of(name),
        action="append" if option.repeatable else "store",
        default=default,
        type=option.number,
        choices=option.choices or None,
        metavar=option.placeholder,
        help=text.replace("%", "%%"),  # argparse formats its help
    )


def _examples_of(*commands: str) -> dict[str, Any]:
    """Return the keywords that end a parser's help with the examples of those commands."""
    lines = [line for command in commands for line in EXAMPLES[command]]
    return {"epilog": "\n  ".join(["example:", *lines]), "formatter_class": argparse.RawDescriptionHelpFormatter}


def _with_values_attached(words: Sequence[str]) -> list[str]:
    """Return the words of a command, with '--extent -9,40,5,50' and '--extent -9 40 5 50' as '--extent=-9,40,5,50'."""
    joined: list[str] = []
    for word in words:
        previous = joined[-1] if joined else ""
        flag, equals, value = previous.partition("=")
        is_numbers = NUMBERS.fullmatch(word) is not None
        if is_numbers and flag in SIGNED and not equals:
            joined[-1] = f"{flag}={word}"
        elif is_numbers and flag == "--extent" and value.count(",") < 3:
            joined[-1] += f",{word}"
        else:
            joined.append(word)
    return joined
