"""Meridians and parallels with their names, in place of the axes of a world map or a polar one."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from femkde.base.arrays import Array
from femkde.output.layout import inches_across
from femkde.output.scales import NOTES, SHORE
from femkde.output.view import View
from femkde.output.world import PolarSheet, ProjectedSheet

STEP = 30  # degrees between the lines
SMOOTH = 181  # points along each line
NAMED_FROM = 3  # inches: narrower axes have no room for the names
POLAR_PARALLELS = 4  # about so many are in view
NEAR_FRAME = 0.93  # of the way from the pole to the frame, where a meridian is named
LINES: dict[str, Any] = {"color": SHORE, "linewidth": 0.4, "alpha": 0.5, "zorder": 1.6}


def draw_graticule(ax: Axes, view: View) -> None:
    """Draw the graticule of a view whose sheet is projected, and take away the ticks."""
    sheet = view.sheet
    assert isinstance(sheet, ProjectedSheet) and sheet.middle is not None
    ax.set(xticks=[], yticks=[])
    meridians = np.arange(-180, 181, STEP) + STEP * round(sheet.middle / STEP)
    parallels = _polar_parallels(view, sheet) if isinstance(sheet, PolarSheet) else np.arange(-90 + STEP, 90, STEP)
    all_round = sheet.middle + np.linspace(-180, 180, SMOOTH)
    pole_to_pole = np.linspace(-90, 90, SMOOTH)
    lines = [_line(sheet, longitude, pole_to_pole) for longitude in meridians]
    lines += [_line(sheet, all_round, latitude) for latitude in parallels]
    ax.add_collection(LineCollection(lines, **LINES), autolim=False)

    if isinstance(sheet, PolarSheet):
        names = _polar_names(view, sheet, meridians[1:], parallels)
    else:
        rim = np.vstack([_line(sheet, all_round[0], pole_to_pole), _line(sheet, all_round[-1], pole_to_pole[::-1])])
        ax.fill(*rim.T, facecolor="none", edgecolor=SHORE, linewidth=0.8, zorder=LINES["zorder"])
        ax.set_frame_on(view.zoomed)
        names = _world_names(sheet, meridians[2:-1:2], parallels)
    if inches_across(ax) < NAMED_FROM:
        return
    halo = [withStroke(linewidth=2, foreground="white")]
    font: dict[str, Any] = {"fontsize": "x-small", "color": NOTES, "path_effects": halo}
    for text, xy, placing in names:
        if view.holds(xy[None])[0] or not view.zoomed:
            ax.annotate(text, tuple(xy), **font, annotation_clip=False, **placing)


Names = list[tuple[str, Array, dict]]  # each text, its place (2,) on the sheet, and how it is set beside that


def _line(sheet: ProjectedSheet, longitudes: ArrayLike, latitudes: ArrayLike) -> Array:
    return sheet.from_degrees(np.column_stack(np.broadcast_arrays(np.ravel(longitudes), np.ravel(latitudes))) * 1.0)


def _world_names(sheet: ProjectedSheet, meridians: Array, parallels: Array) -> Names:
    """Name the meridians under the map, and the parallels at its left."""
    assert sheet.middle is not None
    under = {"xytext": (0, -3), "textcoords": "offset points", "ha": "center", "va": "top"}
    beside = {"xytext": (-5, 0), "textcoords": "offset points", "ha": "right", "va": "center"}
    names = [(_longitude(each), _line(sheet, each, -90)[0], under) for each in meridians]
    return names + [(_latitude(each), _line(sheet, sheet.middle - 180, each)[0], beside) for each in parallels]


def _polar_parallels(view: View, sheet: PolarSheet) -> Array:
    """Return round latitudes, of which a few are in view."""
    latitudes = sheet.to_degrees(view.samples(9))[:, 1]
    latitudes = latitudes[np.isfinite(latitudes)]
    parallels = MaxNLocator(POLAR_PARALLELS + 1, steps=[1, 1.5, 2, 3, 5, 10]).tick_values(*np.sort(latitudes)[[0, -1]])
    return np.array([each for each in parallels if abs(each) < 90])


def _polar_names(view: View, sheet: PolarSheet, meridians: Array, parallels: Array) -> Names:
    """Name each meridian near the frame, and the parallels between two meridians."""
    centred = {"ha": "center", "va": "center"}
    inner = View(sheet, *(view.centre + NEAR_FRAME * (corner - view.centre) for corner in (view.low, view.high)))
    beyond_the_corners = 2 * np.abs([view.low, view.high]).max()
    distances = np.linspace(0, beyond_the_corners, 10 * SMOOTH)
    names: Names = []
    for longitude in meridians:
        at_equator = _line(sheet, longitude, 0)
        ray = distances[:, None] * at_equator / np.linalg.norm(at_equator)
        in_view = ray[inner.holds(ray)]
        if len(in_view):
            names.append((_longitude(longitude), in_view[-1], centred))
    return names + [(_latitude(each), _line(sheet, 1.5 * STEP, each)[0], centred) for each in parallels]


def _longitude(degrees: float) -> str:
    east = 180 - (180 - degrees) % 360
    if east in (0, 180):
        return f"{east:g}°"
    return f"{east:g}°E" if east > 0 else f"{-east:g}°W"


def _latitude(degrees: float) -> str:
    if not degrees:
        return "0°"
    return f"{degrees:g}°N" if degrees > 0 else f"{-degrees:g}°S"
