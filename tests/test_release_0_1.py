"""A program written for release 0.1.0, with every name, option and flag of its interface. It must never change."""

import inspect
import json
import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import skfem
from matplotlib.figure import Figure

import femkde
from femkde.cli import main
from femkde.sklearn import DiffusionDensity

UTM, BOX = "EPSG:32632", (500_000, 5_000_000, 501_000, 5_001_000)
XY = np.random.default_rng(0).beta(3, 3, (200, 2)) * 1000 + BOX[:2]
TABLE = pd.DataFrame({"e": XY[:, 0], "n": XY[:, 1], "w": 2.0, "kind": ["a", "b"] * 100})
MIDDLE, SHAPE = np.add(BOX[:2], 500), shapely.box(*BOX)
SMOOTHING = {"bandwidth": "100m", "adjust": 1.5, "outside": "drop", "mesh_size": 50, "crs": UTM}
DRAWING = {"title": "t", "cmap": "magma", "log": True, "points": True, "regions": [0.5], "per": "ha"}
COMMON = [".png", ".pdf", ".svg", ".vtu", ".vtk", ".xdmf", ".msh", ".tif", ".tiff", ".geojson", ".gpkg"]


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gpd.GeoDataFrame({"name": ["park", "far"]}, geometry=[SHAPE, shapely.box(0, 0, 1, 1)], crs=UTM).to_file(
        "d.gpkg", layer="land"
    )
    with pd.ExcelWriter("p.xlsx") as book:
        TABLE[:20].to_excel(book, sheet_name="few", index=False)
        TABLE.to_excel(book, sheet_name="all", index=False)
    return tmp_path


def test_domains(files):
    for domain in (
        femkde.Domain(shape=SHAPE, crs=UTM),
        femkde.Domain.rectangle(x0=BOX[0], y0=BOX[1], x1=BOX[2], y1=BOX[3], crs=UTM),
        femkde.Domain.read(path="d.gpkg", crs=UTM, where="name=park", layer="land"),
    ):
        assert (domain.bounds, domain.area, domain.shape.area, domain.crs.to_epsg()) == (BOX, 1e6, 1e6, 32632)
    assert femkde.Domain.ellipse(a=2, b=1, center=(1, 1), crs=None).area == pytest.approx(2 * np.pi, rel=1e-4)
    assert femkde.Domain(skfem.MeshTri()).area == 1
    assert issubclass(femkde.InputError, ValueError) and issubclass(femkde.FemkdeWarning, UserWarning)


def test_a_density(files):
    options = {"method": "diffusion", "alpha": 1, "pilot": lambda xy: xy[:, 0], "weights": "w", "points_crs": UTM}
    density = femkde.estimate(points=TABLE, domain=SHAPE, x="e", y="n", **SMOOTHING, **options)
    assert isinstance(density, femkde.Density) and density.bandwidth == pytest.approx((150, 150))
    assert (density.method, density.n_points, density.n_outside, density.total_weight) == ("diffusion", 200, 0, 400)
    assert density.intensity(xy=MIDDLE) == pytest.approx(400 * np.exp(density.logpdf(xy=MIDDLE)))
    assert 0 < density.standard_error(xy=MIDDLE) < density.pdf(xy=MIDDLE)
    assert density.probability(polygon=density.region(level=0.5)) == pytest.approx(0.5, abs=1e-3)
    assert [density.sample(n=3, rng=0, method=method).shape for method in ("exact", "euler")] == [(3, 2)] * 2
    assert density.at(bandwidth=(200, 100)).bandwidth == pytest.approx((200, 100))
    assert len(density.nodes) == len(density.values) == len(density.local_bandwidth) == density.triangles.max() + 1
    grid = density.to_grid(cell_size=10, per="ha")
    assert (grid.values.shape, len(grid.x), len(grid.y), grid.cell_size, grid.bounds) == ((100, 100), 100, 100, 10, BOX)
    assert (grid.transform[0], grid.crs, grid.label) == (10, density.domain.crs, "w per ha")
    assert density.plot(ax=Figure().add_subplot(), **DRAWING).get_title() == "t"
    assert {
        "points",
        "outside",
        "total_weight",
        "coordinates",
        "method",
        "bandwidth",
        "bandwidth_rule",
        "nodes",
        "mass",
    } <= set(density.summary())
    for suffix in (*COMMON, ".csv", ".pvd", ".npz"):
        density.write(path=f"d{suffix}", cell_size=10, standard_error=True, **DRAWING)
    for copy in (femkde.read(path="d.npz"), pickle.loads(pickle.dumps(density))):
        assert copy.summary() == density.summary()


def test_groups_and_risk(files):
    groups = femkde.estimate_groups(points=TABLE, domain=SHAPE, by="kind", x="e", y="n", weights="w", **SMOOTHING)
    assert (
        isinstance(groups, femkde.Groups) and groups["a"].n_points == groups.summary()["groups"]["b"]["points"] == 100
    )
    assert len(groups.plot(axes=Figure().subplots(2), **DRAWING)) == 2
    risk = femkde.relative_risk(cases=XY[:50], controls=XY[50:], domain=SHAPE, points_crs=UTM, **SMOOTHING)
    assert isinstance(risk, femkde.RelativeRisk) and abs(risk.log_ratio(xy=MIDDLE)) < 1 and risk.p_value(xy=MIDDLE) > 0
    assert (risk.bandwidth, risk.n_cases, risk.n_controls, risk.domain.area) == ((150, 150), 50, 150, 1e6)
    assert {"points", "cases", "controls", "outside", "bandwidth", "nodes", "mass", "raised_share"} <= set(
        risk.summary()
    )
    assert risk.plot(ax=None, title="t", cmap="PuOr").get_title() == "t"
    for suffix in COMMON[2:]:
        groups.write(path=f"g{suffix}", cell_size=10, standard_error=True, **DRAWING)
        risk.write(path=f"r{suffix}", title="t", cmap="PuOr", cell_size=10)


def test_a_line_and_the_bandwidth_alone():
    x, options = XY[:, 0] - BOX[0], {"method": "diffusion", "alpha": 1.0, "pilot": np.ones_like, "outside": "snap"}
    line = femkde.estimate_1d(samples=x, bounds=(0, None), bandwidth=50, weights=x, **options)
    assert isinstance(line, femkde.Density1D) and (line.n_points, line.n_outside) == (200, 0)
    assert (line.bandwidth, line.cdf(x=1e4), line.pdf(x=-1)) == pytest.approx((50, 1, 0))
    assert (
        len(line.sample(n=3, rng=0)) == 3
        and len(line.nodes) == len(line.values)
        and line.plot(ax=None, color="k").lines
    )
    assert len(femkde.isj_bandwidth(points=XY, bounds=BOX, grid=128, weights=x)) == 2


def test_scikit_learn():
    model = DiffusionDensity(domain=SHAPE, method="heat", alpha=0.5, pilot=None, **SMOOTHING)
    model.fit(X=XY, y=None, sample_weight=np.arange(200))
    assert (model.bandwidth_, model.density_.total_weight) == ((150, 150), 19_900)
    assert model.score(X=XY) == pytest.approx(model.score_samples(X=XY).sum())
    assert model.sample(n_samples=2, random_state=0).shape == (2, 2)


def test_the_order_of_positional_arguments():
    for function, names in {
        femkde.Domain: "shape crs",
        femkde.estimate: "points domain",
        femkde.relative_risk: "cases controls domain",
        femkde.Density.sample: "self n rng method",
        femkde.Density.to_grid: "self cell_size per",
    }.items():
        assert " ".join(inspect.signature(function).parameters).startswith(names)


def test_the_command(files, capsys):
    outline = f"--crs {UTM} --where name=park --layer land --json"
    shared = (
        f"p.xlsx --points-layer all --x e --y n --points-crs {UTM} --domain d.gpkg {outline} --outside snap "
        "--bandwidth 100,100 --adjust 1.5 --mesh-size 50m --title t --cmap magma --cell-size 10 -o a.png --output a.tif"
    )
    own = "--weights w --method diffusion --alpha 1 --log --points --per ha --regions 50,95 --standard-error"
    for line in (f"estimate {own} --by kind", "estimate --scheduler threads", "risk --by kind --cases a"):
        assert main([*line.split(), *shared.split()]) == 0
        facts = json.loads(capsys.readouterr().out)
        assert (facts["points"], facts["outside"], *facts["bandwidth"], facts["mass"]) == pytest.approx(
            (200, 0, 150, 150, 1)
        )
    assert main(f"mesh d.gpkg --size 100m {outline} -o m.msh".split()) == 0
    assert json.loads(capsys.readouterr().out)["area"] == pytest.approx(1e6)
