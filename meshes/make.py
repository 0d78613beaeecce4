"""Make the meshes in this folder: python meshes/make.py [FOLDER]"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import shapely

from femkde.cli import main

angle = np.linspace(0, 2 * np.pi, 120, endpoint=False)
bend = np.linspace(np.pi / 2, 3 * np.pi / 2, 24)
spine = np.vstack([[3, 0.5], 0.5 * np.column_stack([np.cos(bend), np.sin(bend)]), [3, -0.5]])
ponds = shapely.buffer(shapely.points([(0.5, 0.55), (1.4, 0.35), (1.3, 1.05)]), [0.25, 0.18, 0.2], quad_segs=6)

OUTLINES = {
    "ellipse": shapely.Polygon(np.column_stack([2 * np.cos(angle), 0.5 * np.sin(angle)])),  # x^2 + (4y)^2 <= 4
    "horseshoe": shapely.LineString(spine).buffer(0.42, quad_segs=8),
    "ponds": shapely.box(0, 0, 2, 1.5).difference(shapely.union_all(ponds)),
}

folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
with tempfile.TemporaryDirectory() as scratch:
    for name, outline in OUTLINES.items():
        wkt = Path(scratch, f"{name}.wkt")
        wkt.write_text(outline.wkt)
        if status := main(["mesh", str(wkt), "--size", "0.06", "-o", str(folder / f"{name}.vtu")]):
            sys.exit(status)
