"""The command's arguments. Nothing numerical is imported here, so help comes at once."""

from __future__ import annotations

import argparse
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from femkde import __version__

EXAMPLES = {
    "estimate": (
        "femkde estimate towns.csv --domain italy.geojson -o map.png -o map.tif",
        "femkde estimate fixes.csv --domain park.shp --by animal --track time --regions 50,95 -o ranges.gpkg",
        "femkde estimate fires.csv --domain forest.kml --time date --period year -o season.gif",
    ),
    "mesh": ("femkde mesh lake.geojson --size 200m -o lake.msh",),
    "risk": ("femkde risk patients.csv --domain county.wkt --by disease --cases larynx -o risk.png",),
}
MESHES = ".vtu .vtk .xdmf .msh"
SIGNED = ("--extent", "--time-zone")  # flags whose value may start with a minus, which argparse takes for a flag


class _Parser(argparse.ArgumentParser):
    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        return super().parse_known_args(_with_values_attached(sys.argv[1:] if args is None else args), namespace)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"femkde: error: {message}. See '{self.prog} --help'.\n")


def _with_values_attached(words: Sequence[str]) -> list[str]:
    """The words of a command, with '--extent -9,40,5,50' and '--extent -9 40 5 50' as '--extent=-9,40,5,50'."""
    joined: list[str] = []
    for word in words:
        flag, equals, value = (joined[-1] if joined else "").partition("=")
        is_number = re.fullmatch(r"[-+]?\.?\d[-+\d.,:eE ]*", word)
        if flag in SIGNED and not equals and is_number:
            joined[-1] = f"{flag}={word}"
        elif flag == "--extent" and is_number and value.count(",") < 3:
            joined[-1] += f",{word}"
        else:
            joined.append(word)
    return joined


def _examples(*commands: str) -> dict[str, Any]:
    lines = [line for command in commands for line in EXAMPLES[command]]
    return {"epilog": "\n  ".join(["example:", *lines]), "formatter_class": argparse.RawDescriptionHelpFormatter}


def build_parser() -> argparse.ArgumentParser:
    """The parser of all commands."""
    parser = _Parser("femkde", description="Density maps of points inside any region.", **_examples(*EXAMPLES))
    parser.add_argument("--version", action="version", version=f"femkde {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, formats: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose.capitalize() + ".", **_examples(name))
        sub.add_argument("-o", "--output", action="append", default=[], metavar="FILE", help=f"repeatable: {formats}")
        sub.add_argument("--json", action="store_true", help="print the summary as one JSON object")
        sub.add_argument("-v", "--verbose", action="store_true", help="show each step with its time")
        return sub

    formats = f"map .png .pdf .svg .html; mesh {MESHES}; raster .tif; polygons .geojson .gpkg .shp .kml .kmz"
    estimate = command(
        "estimate",
        "estimate the density of points",
        f"{formats}; points .csv; flow or series .pvd; series .gif; saved .npz",
    )
    points, smoothing, outputs = _shared(estimate)
    points.add_argument("--weights", metavar="COL", help="column of weights")
    points.add_argument("--by", metavar="COL", help="one density for each value of this column")
    points.add_argument("--scheduler", metavar="ADDRESS", help="Dask scheduler to read on, or 'processes' or 'threads'")
    time = estimate.add_argument_group("time")
    time.add_argument("--track", metavar="COL", help="column of times, if the rows are fixes of a moving animal")
    time.add_argument("--time", metavar="COL", help="column of times, or of their parts as A,B,C, for maps that change")
    time.add_argument("--time-bandwidth", metavar="B", help="such as 30d or 12h (default: automatic)")
    time.add_argument("--period", metavar="P", help="fold time on a year, week or day, or on a length of time")
    time.add_argument("--steps", type=int, metavar="N", help="number of frames (default 24)")
    smoothing.add_argument("--method", default="auto", choices=["auto", "heat", "diffusion"], help="diffusion adapts")
    smoothing.add_argument("--alpha", type=float, default=0.5, metavar="A", help="of diffusion, 0 to 1 (default 0.5)")
    smoothing.add_argument("--pilot", metavar="RASTER", help="map to smooth towards, such as the population")
    smoothing.add_argument("--pilot-counts", action="store_true", help="the pilot holds counts per cell, not a density")
    outputs.add_argument("--log", action="store_true", help="log colour scale")
    outputs.add_argument("--scale", default="auto", choices=["auto", "linear", "log"], help="of the colours")
    outputs.add_argument("--points", dest="show_points", action="store_true", help="draw the points on the map")
    outputs.add_argument("--per", metavar="UNIT", help="unit of area: km2 (default), m2, ha, acre, mi2, ft2")
    outputs.add_argument("--regions", metavar="50,95", help="smallest regions with these percentages of the mass")
    outputs.add_argument("--standard-error", action="store_true", help="add that field to meshes, rasters and CSV")

    mesh = command("mesh", "mesh an outline", MESHES)
    mesh.add_argument("domain", metavar="OUTLINE", help="GeoJSON, WKT, Shapefile or GeoPackage")
    mesh.add_argument("--size", metavar="H", help="edge length, such as 0.1 or 5km (default: about 5,000 nodes)")
    _outline(mesh)

    risk = command("risk", "map the risk of cases relative to controls", formats)
    points, _, _ = _shared(risk)
    points.add_argument("--by", metavar="COL", required=True, help="column that tells cases from controls")
    points.add_argument("--cases", metavar="VALUE", required=True, help="its value for cases; the rest are controls")
    return parser


def _outline(parser: Any) -> None:
    parser.add_argument("--crs", help="the outline's coordinate system, such as EPSG:32632, or 'planar'")
    parser.add_argument(
        "--where", action="append", metavar="NAME=VALUE", help="use only these features; also != < <= > >="
    )
    parser.add_argument("--exclude", action="append", metavar="FILE", help="polygons to cut out, such as land")
    parser.add_argument("--barriers", action="append", metavar="FILE", help="lines that no mass crosses")
    parser.add_argument("--layer", help="layer of a GeoPackage or zip file")


def _shared(parser: argparse.ArgumentParser) -> tuple[Any, Any, Any]:
    """The arguments of `estimate` and `risk`. Returns the groups for points, smoothing and outputs."""
    parser.add_argument("points", metavar="POINTS", help="CSV, zip, Parquet, xlsx, GPX, KML or a GIS layer")
    domain, points, smoothing, outputs = map(parser.add_argument_group, ("domain", "points", "smoothing", "outputs"))
    domain.add_argument(
        "--domain", metavar="FILE", help="outline, raster mask or mesh (default: a box around the points)"
    )
    _outline(domain)
    domain.add_argument("--friction", metavar="RASTER", help="how many times as far a step counts in each cell")
    points.add_argument("--points-where", action="append", metavar="NAME=VALUE", help="also != < <= > >=; repeatable")
    points.add_argument("--date-order", choices=["dmy", "mdy", "ymd"], help="for ambiguous dates")
    points.add_argument("--time-zone", metavar="ZONE", help="clock of the times and labels, such as America/Denver")
    points.add_argument("--x", metavar="COL", help="column of x or longitude (default: found by name)")
    points.add_argument("--y", metavar="COL", help="column of y or latitude")
    points.add_argument("--points-crs", metavar="CRS", help="the points' system, if it is not the outline's")
    points.add_argument("--points-layer", metavar="NAME", help="layer or sheet that holds the points")
    points.add_argument(
        "--outside", default="warn", choices=["warn", "drop", "snap", "error"], help="for points outside the domain"
    )
    smoothing.add_argument("--bandwidth", default="auto", metavar="B", help="auto, isj, cv, a length (5km) or HX,HY")
    smoothing.add_argument("--adjust", type=float, default=1.0, metavar="F", help="factor on the bandwidth")
    smoothing.add_argument("--mesh-size", metavar="H", help="edge length (default: from the bandwidth)")
    outputs.add_argument("--title", help="title of the map")
    outputs.add_argument("--cmap", metavar="NAME", help="Matplotlib colour map")
    outputs.add_argument("--extent", metavar="X0,Y0,X1,Y1", help="view of the map; or 'points' or 'domain'")
    outputs.add_argument("--cell-size", metavar="H", help="side of a raster's pixels, such as 500m")
    outputs.add_argument("--basemap", metavar="NAME", help="of a web page: a provider's name, a URL template or none")
    outputs.add_argument("--like", metavar="RASTER", help="write on this raster's grid, or on that of the 'domain'")
    return points, smoothing, outputs
