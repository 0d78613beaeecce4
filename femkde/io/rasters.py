"""Rasters that users give: a mask, a friction, a pilot, or a grid to write on."""

from __future__ import annotations

import math
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from femkde.base.aliases import PathLike
from femkde.base.arrays import Array
from femkde.errors import InputError, require, warn
from femkde.geometry.cells import Cells
from femkde.geometry.crs import format_length, parse_crs
from femkde.geometry.masks import outline_of_cells
from femkde.geometry.tiles import TILE, Tiles, tile_corners
from femkde.io.files import existing, reading
from femkde.io.no_data import undeclared_codes

if TYPE_CHECKING:
    from pyproj import CRS
    from rasterio.io import DatasetReader

Window = tuple[tuple[int, int], tuple[int, int]]  # a range of rows and one of columns, as rasterio takes them

MAX_PIXELS = 50_000_000  # of a raster that is held in memory: 200 MB as 32-bit floats
DRIVERS = {".tif": "GTiff", ".tiff": "GTiff", ".asc": "AAIGrid", ".img": "HFA"}  # none of them reads from elsewhere
CACHE_BYTES = 100_000_000  # for GDAL's blocks: a row of tiles of a striped world grid. Its default is 5% of all memory
TILES_AT_ONCE = 64  # side by side in one read, so that a striped file's rows are unpacked only a few times
GRID_MEANINGS = {"domain": "a mask", "like": "a grid to write on"}  # by the role of a raster whose values have no unit
TIFF_SIGNATURES = (b"II", b"MM")


@dataclass(frozen=True)
class Header:
    """What a raster's file says of its cells and of its first band. `name` is its path as the user gave it."""

    name: str
    path: Path
    cells: Cells
    bands: int
    unit: str
    dtype: str
    scale: float
    offset: float
    may_hide_high_codes: bool = False  # whether an undeclared code for no data may be a great value

    def describe(self, role: str, meaning: str) -> dict[str, Any]:
        """Return the raster's facts for a summary, where `meaning` says in words what its values are taken for."""
        notes = []
        if self.cells.crs is None:
            notes.append("names no coordinate system, so it is taken to be in that of the domain")
        if self.bands > 1 and role != "like":
            notes.append(f"band 1 of {self.bands}")
        return {
            "role": role,
            "file": self.name,
            "unit": f"{meaning} ({self.unit})" if self.unit and role != "like" else meaning,
            "cell_size": _cell_size_in_words(self.cells),
            "cover": None,
            "notes": notes,
        }

    def warn_of_bands(self) -> None:
        """Warn if the file has bands that are not read."""
        if self.bands > 1:
            warn(
                f"{self.name} has {self.bands} bands, and only the first is used. Save the one that you mean by itself."
            )

    def warn_of_codes(self, codes: Sequence[float]) -> None:
        """Warn that those stored values are taken for no data."""
        warn(
            f"{self.name} holds {codes_in_words(codes)}, which is taken for no data although the file does not say so. "
            f"To declare it: gdal_translate -a_nodata {codes[0]:.10g} INPUT out.tif"
        )


def read_header(path: PathLike, role: str = "") -> Header:
    """Read the header of a raster of any size. Its `role` is what it serves as, such as "friction" or "pilot"."""
    with _opened(path) as file:
        is_plain_picture = file.transform.is_identity and not file.crs
        if is_plain_picture or file.transform.is_degenerate:
            raise InputError(f"{path} does not say where its cells lie. Save it from a GIS, as a GeoTIFF.")
        crs = parse_crs(file.crs.to_wkt()) if file.crs else None
        cells = Cells(file.shape, tuple(file.transform)[:6], crs)
        return Header(
            name=str(path),
            path=existing(path).absolute(),
            cells=cells,
            bands=file.count,
            unit=file.units[0] or "",
            dtype=file.dtypes[0],
            scale=file.scales[0],
            offset=file.offsets[0],
            may_hide_high_codes=role != "friction" and file.nodata is None,
        )


def describe_grid(path: PathLike, role: str) -> dict[str, Any]:
    """Return the summary's facts of a mask (role "domain") or of a grid to write on ("like"), from its header."""
    header = read_header(path)
    facts = header.describe(role, GRID_MEANINGS[role])
    if role == "like" and header.cells.count > MAX_PIXELS:
        facts["notes"].append("only the part under the domain is written")
    return facts


def read_tiles(header: Header, numbers: Array) -> tuple[Tiles, list[float]]:
    """Read the first band in the tiles with those rising numbers. Also return the stored codes for no data."""
    rows, columns = header.cells.shape
    values = np.full((len(numbers), TILE, TILE), np.nan, np.float32)
    corners = tile_corners(numbers, header.cells.shape).tolist()
    with _opened(header.path) as file:
        if math.prod(file.block_shapes[0]) > MAX_PIXELS:
            raise InputError(
                f"{header.name} is packed in blocks too large to read a part of. Convert it: "
                "gdal_translate -co TILED=YES -co COMPRESS=DEFLATE INPUT out.tif"
            )
        for run in _side_by_side(corners):
            left, top = corners[run[0]]
            bottom = min(top + TILE, rows)
            right = min(left + TILE * len(run), columns)
            stored = _read_stored(file, ((top, bottom), (left, right)))
            for place, tile in enumerate(run):
                block = stored[:, place * TILE : (place + 1) * TILE]
                height, width = block.shape  # less than a tile's at the raster's edge
                values[tile, :height, :width] = block
    codes = _decode_in_place(list(values), header)
    return Tiles(header.cells.shape, numbers, values), codes


def read_mask(path: Path) -> tuple[Array, CRS | None]:
    """Return the outline (1,) of the cells that are neither zero nor no-data, and its coordinate system."""
    header = read_header(path)
    if header.cells.count > MAX_PIXELS:
        raise InputError(
            f"{path} has {header.cells.count:,} pixels, and the limit is {MAX_PIXELS:,}. Crop it to the region, or "
            "make its cells larger."
        )
    header.warn_of_bands()
    with _opened(path) as file:
        values = _read_stored(file, None)
    strips = np.array_split(values, math.ceil(len(values) / TILE))  # views, so that the whole is never copied
    codes = _decode_in_place(strips, header)
    if codes:
        header.warn_of_codes(codes)
    if np.isnan(values).all():
        raise InputError(f"{path} holds no data in any cell. Check the file.")
    mask = (values != 0) & ~np.isnan(values)
    if not mask.any():
        raise InputError(f"Every cell of {path} is zero or no-data. Give a mask that is 1 in the region.")
    outline = outline_of_cells(mask, header.cells, str(path))
    return np.array([outline]), header.cells.crs


def codes_in_words(codes: Sequence[float]) -> str:
    """Return stored values as text, such as '-9999 and -200'."""
    return " and ".join(f"{code:.10g}" for code in codes)


def _side_by_side(corners: list[list[int]]) -> Iterator[list[int]]:
    """Yield the runs of tiles that follow each other in a row, as their places in the list of their corners."""
    run: list[int] = []
    for tile, (column, row) in enumerate(corners):
        if run:
            follows = corners[run[-1]] == [column - TILE, row]
            if not follows or len(run) == TILES_AT_ONCE:
                yield run
                run = []
        run.append(tile)
    if run:
        yield run


def _read_stored(file: DatasetReader, window: Window | None) -> Array:
    """Read the numbers of the first band as they are stored, with NaN where the file says that there is no data."""
    values = file.read(1, window=window, out_dtype="float32")
    is_masked = file.read_masks(1, window=window) == 0
    values[is_masked | ~np.isfinite(values)] = np.nan
    return values


def _decode_in_place(blocks: list[Array], header: Header) -> list[float]:
    """Turn blocks of stored numbers into values, and return the numbers that were taken for no data."""
    codes = undeclared_codes(blocks, header.dtype, header.scale, header.offset, header.may_hide_high_codes)
    for block in blocks:
        for code in codes:
            block[block == code] = np.nan
        if (header.scale, header.offset) != (1, 0):
            scaled = block * np.float64(header.scale) + header.offset
            round_off = np.finfo(np.float32).eps * abs(header.offset)
            scaled[np.abs(scaled) < round_off] = 0  # a packed 0 is not negative
            block[:] = scaled
    return codes


def _cell_size_in_words(cells: Cells) -> str:
    """Return the cells' size as '100 m' or '0.00833°', or as '30 m by 20 m' if they are not square."""
    unit = None if cells.crs is None else cells.crs.axis_info[0].unit_conversion_factor
    if unit is not None and cells.crs.is_geographic:
        sides = [f"{math.degrees(side * unit):.3g}°" for side in (cells.size, cells.height)]
    else:
        sides = [format_length(side, unit) for side in (cells.size, cells.height)]
    return " by ".join(dict.fromkeys(sides))


@contextmanager
def _opened(path: PathLike) -> Iterator[DatasetReader]:
    """Open a raster with rasterio, with no access to the network and with a small cache."""
    path = existing(path)
    if path.suffix.lower() not in DRIVERS:
        raise InputError(
            f"femkde reads rasters as {', '.join(DRIVERS)}, not {path.name}. Convert it: gdal_translate INPUT out.tif"
        )
    rasterio = require("rasterio", "gis", "Reading a raster")
    # Files beside the raster could name a URL, or a driver that fetches one.
    offline = rasterio.Env(CPL_VSIL_CURL_ALLOWED_EXTENSIONS=".none")
    mask = Path(f"{path}.msk")
    if mask.is_file() and not mask.read_bytes().startswith(TIFF_SIGNATURES):
        raise InputError(f"{mask} is not a TIFF, as the mask of a raster must be. Remove it.")
    with reading(path, "a raster"), offline, small_cache(rasterio), warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path.resolve(), driver=DRIVERS[path.suffix.lower()]) as file:
            yield file


class _SmallCache:
    """A context that limits GDAL's cache of blocks.

    The whole process shares that cache. So the first thread to enter sets the limit, and the last to leave lifts it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._size_before = 0

    @contextmanager
    def __call__(self, rasterio: ModuleType) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._size_before = rasterio.env.get_gdal_config("GDAL_CACHEMAX")
                rasterio.env.set_gdal_config("GDAL_CACHEMAX", min(self._size_before, CACHE_BYTES))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    rasterio.env.set_gdal_config("GDAL_CACHEMAX", self._size_before)


small_cache = _SmallCache()
