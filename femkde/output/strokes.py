"""A field on a network as coloured lines, which are the wider the more they stand out."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection

from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.geometry.rings import ranges
from femkde.output.layout import inches_across
from femkde.output.view import View

SHADES = 96  # each is drawn as a few long paths, which is far quicker than a path for each segment
SEGMENTS_IN_A_PATH = 5_000  # Matplotlib's renderer refuses a path that covers too many pixels
STEPS_ACROSS = 200  # the view, at least: a longer segment is cut, so that its colour can change along it
INK = 0.15  # of the panel's area, which the lines would cover at their usual width
USUAL_WIDTHS = 0.2, 2.2  # points: the least and the most
THINNEST, THICKEST = 0.7, 2.0  # times the usual width: for the lines that stand out least, and most
BAND_WIDTH, BAND_MARGIN = 2.0, 3.0  # times the usual width, and further points, for the band of a region
MANY_SEGMENTS = 20_000  # more are an image in a PDF or an SVG
POINTS_PER_INCH = 72


def usual_width(ax: Axes, view: View, field: Surface) -> float:
    """Return the width of a line in points, which is the less the more lines there are in view."""
    placed = view.sheet.mesh(field.mesh)
    ends = placed.nodes[placed.cells[view.reaches(placed.nodes[placed.cells])]] * (1, view.aspect)
    length = np.hypot(*(ends[:, 1] - ends[:, 0]).T).sum()
    points_per_unit = inches_across(ax) * POINTS_PER_INCH / view.size[0]
    return float(np.clip(INK * view.size.prod() / max(length, view.size.min()) * points_per_unit, *USUAL_WIDTHS))


def band_width(usual: float) -> float:
    """Return the width of a band that shows on both sides of any line."""
    return BAND_WIDTH * usual + BAND_MARGIN * min(usual, 1)


def draw_strokes(ax: Axes, view: View, field: Surface, colours: ScalarMappable, usual: float, diverges: bool) -> None:
    """Draw the segments that are in view. Those that stand out most lie on top."""
    segments, values = _short_segments(view, field)
    shade = np.minimum(np.asarray(colours.norm(values)).clip(0, 1) * SHADES, SHADES - 1).astype(int)
    levels = (np.arange(SHADES) + 0.5) / SHADES
    prominence = np.abs(2 * levels - 1) if diverges else levels
    with_gaps = np.concatenate([segments, np.full((len(segments), 1, 2), np.nan)], axis=1)

    paths, their_shades = [], []
    for each in np.argsort(prominence, kind="stable"):
        of_shade = with_gaps[shade == each]
        for start in range(0, len(of_shade), SEGMENTS_IN_A_PATH):
            paths.append(of_shade[start : start + SEGMENTS_IN_A_PATH].reshape(-1, 2))
            their_shades.append(each)
    widths = usual * (THINNEST + (THICKEST - THINNEST) * prominence[their_shades])
    strokes = LineCollection(paths, colors=colours.cmap(levels[their_shades]), linewidths=widths, capstyle="round")
    strokes.set(rasterized=len(segments) > MANY_SEGMENTS, snap=False)
    ax.add_collection(strokes, autolim=False)


def _short_segments(view: View, field: Surface) -> tuple[Array, Array]:
    """Return segments (k, 2, 2) of the sheet that cover the field in view, and its value (k,) in the middle of each."""
    placed = view.sheet.mesh(field.mesh)
    cells = placed.cells[view.reaches(placed.nodes[placed.cells])]
    corners = np.column_stack([placed.nodes, field.values[placed.source_nodes]])[cells]
    lengths = np.hypot(*((corners[:, 1, :2] - corners[:, 0, :2]) / (view.high - view.low).max()).T)
    counts = np.ceil(lengths * STEPS_ACROSS).clip(1, STEPS_ACROSS).astype(np.intp)
    whole, place = ranges(counts)
    shares = (place[:, None] + np.arange(2)) / counts[whole, None]
    cut = corners[whole, :1] + shares[..., None] * (corners[whole, 1:] - corners[whole, :1])
    return cut[..., :2], cut[..., 2].mean(axis=1)
