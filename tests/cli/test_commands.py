import json
import re
import subprocess
import sys

import geopandas as gpd
import meshio
import numpy as np
import pandas as pd
import pytest
import rasterio
from oracles import SQUARE, areas, blob

import femkde
from femkde.cli import main
from femkde.output.writers import WRITERS, Writer


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(blob(200), columns=["x", "y"]).assign(kind=["a", "b", "b", "b"] * 50).to_csv("in.csv")
    (tmp_path / "in.wkt").write_text(SQUARE.wkt)
    return lambda line, *more: (main([*line.split(), *more]), *capsys.readouterr())


def test_italy_runs_with_one_warning_and_its_raster_adds_up(run, root):
    files = str(root / "examples" / "italy.csv"), "--domain", str(root / "examples" / "italy.geojson")
    status, out, err = run("estimate -o italy.png -o italy.tif --json", *files)
    facts = json.loads(out)
    assert (status, len(err.splitlines()), facts["points"] + facts["outside"]) == (0, 1, 10_051)
    assert "outside the domain" in err
    assert "assumed" in facts["coordinates"]
    with rasterio.open("italy.tif") as raster:
        assert np.nansum(raster.read(1)) * np.prod(raster.res) / 1e6 == pytest.approx(facts["points"], rel=0.01)

    status, out, err = run("estimate --outside snap --weights population --bandwidth 20km --json", *files)
    assert (status, err, json.loads(out)["bandwidth"]) == (0, "", [20_000, 20_000])
    assert json.loads(out)["total_weight"] == pd.read_csv(files[0]).population.sum()


def test_regions_by_group_are_printed_and_written(run):
    status, out, _ = run(
        "estimate in.csv --domain in.wkt --by kind --regions 50,95 -o ranges.gpkg -o all.vtu -o all.tif"
    )
    ranges = gpd.read_file("ranges.gpkg")
    assert (status, list(ranges.group), list(ranges.level)) == (0, list("aabb"), [0.5, 0.95] * 2)
    assert all(f"area {area:.6g}" in out for area in ranges.geometry.area)


def test_the_standard_error_is_a_field(run):
    run("estimate in.csv --domain in.wkt --bandwidth 0.1 --mesh-size 0.04 --standard-error -o field.vtu")
    mesh = meshio.read("field.vtu")
    expected = femkde.estimate(blob(200), SQUARE, bandwidth=0.1, mesh_size=0.04).standard_error(mesh.points[:, :2])
    np.testing.assert_allclose(mesh.point_data["standard_error"], expected, rtol=1e-4, atol=1e-6)


def test_risk_counts_cases_and_controls(run):
    facts = json.loads(run("risk in.csv --domain in.wkt --by kind --cases a --mesh-size 0.04 -o risk.svg --json")[1])
    assert (facts["cases"], facts["controls"]) == (50, 150)


def test_mesh_has_the_size_asked_for(run):
    assert run("mesh in.wkt --size 0.05 -o square.msh")[0] == 0
    mesh = meshio.read("square.msh", "gmsh")
    assert np.median(areas(mesh.points, mesh.cells_dict["triangle"])) == pytest.approx(3**0.5 / 4 * 0.05**2)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("estimate none.csv", "no file none.csv"),
        ("estimate none.csv -o map.bmp", "unknown suffix"),
        ("estimate none.csv -o no/map.png", "no folder"),
        ("estimate in.csv -o in.csv", "also an input"),
        ("estimate in.csv --bandwidth -1", "positive"),
        ("estimate in.csv --weights size", "no column 'size'"),
        ("estimate in.csv --weights kind", "row 2: 'a'"),
        ("estimate in.csv --regions 50,100", "between 0 and 100"),
        ("estimate in.csv --cmap sunset", "colour map"),
        ("estimate in.csv --per km2", "--crs"),
        ("estimate in.csv --crs mars", "Unknown coordinate system"),
        ("estimate in.csv --by kind -o all.npz", "for one density"),
        ("estimate in.csv -o map.png -o big.tif --cell-size 1e-6", "pixels"),
        ("risk in.csv --by kind --cases c", "no cases.*'a', 'b'"),
        ("mesh in.wkt --size 1e-5 -o fine.msh", "2,000,000"),
    ],
)
def test_bad_input_gives_one_message_and_no_file(run, line, cause, tmp_path):
    status, out, err = run(line)
    assert (status, out, len(err.splitlines()), len(list(tmp_path.iterdir()))) == (2, "", 1, 2)
    assert pd.Series([err]).str.contains(cause).all()


def test_an_interrupt_leaves_no_output(run, tmp_path, monkeypatch):
    def interrupt(path, *_):
        path.write_text("half")
        raise KeyboardInterrupt

    monkeypatch.setitem(WRITERS, ".png", Writer(interrupt, "maps"))
    assert run("estimate in.csv --bandwidth 0.1 -o first.vtu -o second.png")[0] == 130
    assert sorted(file.name for file in tmp_path.iterdir()) == ["in.csv", "in.wkt"]


@pytest.mark.parametrize(("flags", "text"), [("--version", femkde.__version__), ("estimate --help", "example:")])
def test_the_module_runs_as_a_command(flags, text):
    assert text in subprocess.check_output([sys.executable, "-m", "femkde", *flags.split()], text=True)


def test_verbose_shows_each_step_with_its_time(tmp_path, capsys):
    np.save(tmp_path / "p.npy", np.random.default_rng(0).random((50, 2)))
    assert main(["estimate", str(tmp_path / "p.npy"), "--verbose", "-o", str(tmp_path / "a.vtu")]) == 0
    steps = re.findall(r"femkde: (.*): \d+\.\d\d s", capsys.readouterr().err)
    assert {"reading the points", "choosing the bandwidth", "meshing", "running the flow", "writing a.vtu"} <= set(
        steps
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--by g -o a.png", "figure holds 48"),
        ("--cell-size 1e-5 -o a.tif", "pixels"),
        ("--extent -9 -9 -8 -8 -o a.png", "shows nothing"),
    ],
)
def test_limits_are_checked_before_any_estimate(flags, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt(
        "p.csv", np.column_stack([np.random.default_rng(0).random((500, 2)), np.arange(500) % 50]), header="x y g"
    )
    assert main(["estimate", "p.csv", "--verbose", *flags.split()]) == 2
    error = capsys.readouterr().err
    assert cause in error and "meshing" not in error
