import re
import runpy
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
import shapely
from PIL import Image

ROOT = Path(__file__).parents[1]


# What each example must have found, from how its points were made.
CHECKS = {
    "horseshoe": lambda v: v["density"].probability(shapely.box(1, -1, 4, 0)) < 1e-6,
    "risk": lambda v: v["risk"].p_value((8, 5)) < 0.01 and v["risk"].p_value((3.5, 3)) > 0.05,
    "towns": lambda v: [ax.collections[0].norm.vmax > 1e5 for ax in v["axes"]] == [True, True],
    "vtk_export": lambda v: np.allclose(meshio.read("ponds_density.vtu").point_data["density"], v["density"].values),
    "ellipse": lambda v: np.std(v["density"].values) < 0.15 * np.mean(v["density"].values),
    "fence": lambda v: v["density"].pdf((5.1, 3.5)) > 20 * v["density"].pdf((5.1, 5.5)),
    "home_ranges": lambda v: v["ranges"].overlap()[0, 1] < 0.2 and all(5 < d.area() < 14 for d in v["ranges"].values()),
    "outbreak": lambda v: v["series"].frame("2024-03-11").probability(shapely.Point(0, 6).buffer(3)) > 0.8,
    "seals": lambda v: v["density"].pdf((16.0, 38.2)) == 0 < v["density"].pdf((15.55, 38.45)),
}


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_an_example_finds_what_it_planted_and_draws_it(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert CHECKS[script.stem](runpy.run_path(str(script)))
    for picture in tmp_path.glob("*.png"):
        colours = np.asarray(Image.open(picture).convert("RGB"), int)
        assert np.mean(np.ptp(colours, axis=2) > 20) > 0.03  # more than axes and a colour bar


def test_the_ready_meshes_are_what_their_script_makes(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["make.py", str(tmp_path)])
    runpy.run_path(str(ROOT / "meshes" / "make.py"))
    for name in ("ellipse.vtu", "horseshoe.vtu", "ponds.vtu"):
        made, kept = (meshio.read(folder / name).points for folder in (tmp_path, ROOT / "meshes"))
        assert len(made) == pytest.approx(len(kept), rel=0.02)
        np.testing.assert_allclose(np.ptp(made, axis=0), np.ptp(kept, axis=0))


def test_the_readmes_python_runs(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1], {})
    assert (tmp_path / "italy.vtu").exists()
