"""The scripts in examples/ and the README's Python run, and find what was planted in their points."""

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


@pytest.fixture
def run_example(tmp_path, monkeypatch):
    """Return a function that runs a script, checks that its pictures are drawn, and returns its variables."""
    monkeypatch.chdir(tmp_path)

    def run(name):
        variables = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
        pictures = list(tmp_path.glob("*.png"))
        assert pictures or name == "vtk_export"
        for picture in pictures:
            pixels = np.asarray(Image.open(picture).convert("RGB"), int)
            is_coloured = np.ptp(pixels, axis=2) > 20
            assert is_coloured.mean() > 0.03  # more than axes and a colour bar
        return variables

    return run


def test_every_example_has_a_test():
    for script in (ROOT / "examples").glob("*.py"):
        assert any(name.startswith(f"test_{script.stem}_") for name in globals()), script.name


def test_ellipse_is_nearly_flat(run_example):
    values = run_example("ellipse")["density"].values
    assert np.std(values) < 0.15 * np.mean(values)


def test_fence_is_passed_only_at_the_gate(run_example):
    density = run_example("fence")["density"]
    assert density.pdf((5.1, 3.5)) > 20 * density.pdf((5.1, 5.5))


def test_globe_has_its_port_in_detail(run_example):
    density = run_example("globe")["density"]
    assert density.probability(shapely.Point(178.42, -18.15).buffer(0.15)) == pytest.approx(300 / 3800, rel=0.15)


def test_surface_has_nothing_under_the_flaws_of_its_outer_turn(run_example):
    variables = run_example("surface")
    outer, inner = variables["density"].pdf(variables["rolled"](np.array([0.02, 0.82]), np.array([0.3, 0.3])))
    assert inner < 1e-3 * outer


def test_home_ranges_keep_to_their_own_shores(run_example):
    ranges = run_example("home_ranges")["ranges"]
    assert ranges.overlap()[0, 1] < 0.2
    assert all(5 < density.area() < 14 for density in ranges.values())


def test_horseshoe_has_nothing_in_its_other_arm(run_example):
    density = run_example("horseshoe")["density"]
    assert density.probability(shapely.box(1, -1, 4, 0)) < 1e-6


def test_mean_is_high_by_the_park_and_not_across_the_river(run_example):
    mean = run_example("mean")["mean"]
    assert mean.value([(4.7, 2.9), (4.7, 2.5)]) == pytest.approx([420, 200], rel=0.07)


def test_outbreak_is_north_of_the_lake_in_march(run_example):
    frame = run_example("outbreak")["series"].frame("2024-03-11")
    assert frame.probability(shapely.Point(0, 6).buffer(3)) > 0.8


def test_rate_has_its_one_cluster_in_the_town_and_not_in_the_city(run_example):
    variables = run_example("rate")
    (cluster,) = variables["rate"].clusters()
    assert cluster.shape.contains(shapely.Point(9.3, 5.8))
    assert cluster.relative_risk == pytest.approx(3, rel=0.15)
    assert variables["density"].pdf((3.5, 3)) > variables["density"].pdf((9.3, 5.8))


def test_risk_is_raised_only_at_the_source(run_example):
    risk = run_example("risk")["risk"]
    assert risk.p_value((8, 5)) < 0.01
    assert risk.p_value((3.5, 3)) > 0.05


def test_seals_are_only_at_sea(run_example):
    density = run_example("seals")["density"]
    assert density.pdf((16.0, 38.2)) == 0
    assert density.pdf((15.55, 38.45)) > 0


def test_streets_has_its_cluster_off_the_busy_avenues(run_example):
    variables = run_example("streets")
    (cluster,) = variables["rate"].clusters()
    assert cluster.shape.distance(shapely.Point(500_650, 5_001_400)) < 1
    assert cluster.relative_risk == pytest.approx(4, rel=0.25)
    assert variables["density"].pdf((500_650, 5_000_400)) > variables["density"].pdf((500_650, 5_001_400))


def test_towns_shows_the_village_in_both_panels(run_example):
    heat, default = run_example("towns")["axes"]
    assert heat.collections[0].norm.vmax > 1e5
    assert default.collections[0].norm.vmax > 1e5


def test_vtk_export_writes_the_density(run_example):
    density = run_example("vtk_export")["density"]
    assert np.allclose(meshio.read("ponds_density.vtu").point_data["density"], density.values)


def test_the_ready_meshes_are_what_their_script_makes(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["make.py", str(tmp_path)])
    runpy.run_path(str(ROOT / "meshes" / "make.py"))
    for name in ("ellipse.vtu", "horseshoe.vtu", "ponds.vtu"):
        made = meshio.read(tmp_path / name).points
        kept = meshio.read(ROOT / "meshes" / name).points
        assert len(made) == pytest.approx(len(kept), rel=0.02)
        np.testing.assert_allclose(np.ptp(made, axis=0), np.ptp(kept, axis=0))


def test_the_readmes_python_runs(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    code = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    exec(code, {})
    assert (tmp_path / "italy.vtu").exists()
