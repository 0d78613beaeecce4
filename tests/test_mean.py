import json

import geopandas as gpd
import meshio
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import ISLANDS, SQUARE, TWO_ROOMS, blob, cosine_series, distance, pixels, scatter
from scipy.spatial.distance import cdist
from shapely import box

from femkde import Domain, FemkdeWarning, InputError, estimate_mean
from femkde.cli import main

pytestmark = pytest.mark.usefixtures("one_thread")

DOMAIN = Domain(SQUARE)
XY = scatter(SQUARE, 800)
AT = pixels(SQUARE.bounds, 12)


def hills(xy):
    return 3 * np.sin(5 * xy[:, 0]) * np.cos(4 * xy[:, 1])


VALUES = np.random.default_rng(1).normal(hills(XY))


@pytest.fixture(scope="module")
def mean():
    return estimate_mean(XY, DOMAIN, values=VALUES)


def test_under_a_given_bandwidth_it_is_the_ratio_of_two_cosine_series():
    weights, values = np.random.default_rng(0).uniform(0.5, 3, len(XY)), VALUES + 10
    sums = weights @ values * cosine_series(XY, AT, (1, 1), (0.1, 0.1), weights * values)
    expected = sums / (weights.sum() * cosine_series(XY, AT, (1, 1), (0.1, 0.1), weights)) - 10
    mean = estimate_mean(XY, DOMAIN, values=VALUES, weights=weights, bandwidth=0.1)
    np.testing.assert_allclose(mean.value(AT), expected, atol=0.01 * np.abs(expected).max())
    assert mean.overall == pytest.approx(np.average(VALUES, weights=weights))


@given(st.floats(-1e12, 1e12), st.sampled_from(["auto", 0.2]))
@settings(max_examples=6)
def test_a_constant_comes_back_exactly(constant, bandwidth):
    points = scatter(ISLANDS, 60)
    mean = estimate_mean(points, ISLANDS, values=np.full(60, constant), bandwidth=bandwidth, mesh_size=0.1)
    assert (mean.value(points) == constant).all()
    assert not mean.standard_error(points).any()


def test_it_is_nearer_the_truth_than_the_best_gaussian_kernel(mean):
    kernels = [np.exp(-cdist(AT, XY, "sqeuclidean") / (2 * width**2)) for width in np.geomspace(0.02, 0.2, 12)]
    least = min(np.mean((kernel @ VALUES / kernel.sum(axis=1) - hills(AT)) ** 2) for kernel in kernels)
    assert np.mean((mean.value(AT) - hills(AT)) ** 2) < least


def test_the_unit_of_the_values_and_copies_of_the_rows_change_nothing(mean):
    rows = np.repeat(np.arange(len(XY)), 3)[::-1]
    other = estimate_mean(XY[rows], DOMAIN, values=1e9 - 1000 * VALUES[rows])
    np.testing.assert_allclose((1e9 - other.value(AT)) / 1000, mean.value(AT), atol=1e-6)
    np.testing.assert_allclose(other.standard_error(AT) / 1000, mean.standard_error(AT), rtol=1e-4)


def test_values_of_0_and_1_give_a_share_that_does_not_cross_a_wall():
    xy = scatter(TWO_ROOMS, 2000)
    present = np.random.default_rng(0).random(len(xy)) < np.where(xy[:, 0] < 1, 1.0, 0.2)
    mean = estimate_mean(xy, TWO_ROOMS, values=present)
    assert mean.value([(0.99, 0.7), (1.01, 0.7)]) == pytest.approx([1, 0.2], abs=0.1)
    assert np.nanmax(mean.value(pixels(TWO_ROOMS.bounds))) <= 1


@pytest.mark.parametrize("bandwidth", ["auto", 0.05])
def test_ground_far_from_the_points_and_an_island_with_none_are_unknown(bandwidth):
    xy = scatter(box(0.7, 0, 1, 0.35), 200)
    mean = estimate_mean(xy, ISLANDS, values=xy[:, 1], bandwidth=bandwidth)
    assert np.isnan(mean.value([(0.98, 0.2), (1.02, 0.2), (0.1, 0.9), (5, 5)])).tolist() == [False, True, True, True]
    assert 0.1 < mean.summary()["known_share"] < 0.3


def test_the_standard_error_is_that_of_a_kernel_mean_with_uneven_noise():
    xy, at = scatter(SQUARE, 4000), pixels((0.25, 0.25, 0.75, 0.75), 4)
    noise = 0.2 + 2 * xy[:, 0]
    kernel = np.exp(-cdist(at, xy, "sqeuclidean") / (2 * 0.07**2))
    expected = np.sqrt(kernel**2 @ noise**2) / kernel.sum(axis=1)
    mean = estimate_mean(xy, DOMAIN, values=np.random.default_rng(0).normal(hills(xy), noise), bandwidth=0.07)
    assert distance(mean.standard_error(at), expected) < 0.1  # its own noise is about 6%


def test_the_automatic_intervals_hold_the_expected_estimate():
    trials = 12
    values = np.random.default_rng(2).normal(hills(XY), size=(trials, len(XY)))
    means = [estimate_mean(XY, DOMAIN, values=drawn, mesh_size=0.06) for drawn in values]
    estimates = np.array([mean.value(AT) for mean in means])
    errors = np.array([mean.standard_error(AT) for mean in means]) * np.sqrt(1 - 1 / trials)  # about their own mean
    assert 0.9 < np.mean(np.abs(estimates - estimates.mean(axis=0)) < 1.96 * errors) < 0.98


def test_one_heavy_weight_leaves_the_other_points_known():
    weights = np.where(np.arange(300), 1, 1000)
    mean = estimate_mean(XY[:300], DOMAIN, values=VALUES[:300], weights=weights, bandwidth=0.05)
    assert np.isfinite(mean.value(XY[:300])).all()


def test_one_point_gives_its_value_and_no_standard_error():
    mean = estimate_mean([(0.5, 0.5)], DOMAIN, values=[-4], bandwidth=0.2)
    assert mean.value((0.6, 0.5)) == -4
    assert np.isnan(mean.standard_error((0.6, 0.5)))


@pytest.mark.parametrize(
    ("values", "cause"), [(["1", "n.a. yet", "3"], r"'n\.a\. yet'"), ([1, np.inf, 3], "finite|infinite")]
)
def test_text_or_infinity_among_the_values_is_refused(values, cause):
    table = pd.DataFrame(blob(3), columns=["x", "y"]).assign(price=values)
    with pytest.raises(InputError, match=cause):
        estimate_mean(table, DOMAIN, values="price")


def test_one_command_goes_from_a_table_to_maps(mean, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"x": [*XY[:, 0], 0.5], "y": [*XY[:, 1], 0.5], "change": [*VALUES, None]}).to_csv("wells.csv")
    (tmp_path / "square.wkt").write_text(SQUARE.wkt)
    outputs = [f"--output=mean.{suffix}" for suffix in ("png", "tif", "vtu", "geojson")]
    command = ["mean", "wells.csv", "--domain", "square.wkt", "--values", "change", "--standard-error", "--json"]
    assert main([*command, *outputs, "--cell-size", "0.01"]) == 0
    printed = capsys.readouterr()
    assert "1 row" in printed.err
    assert json.loads(printed.out)["overall"] == pytest.approx(VALUES.mean())

    with rasterio.open("mean.tif") as raster:
        assert raster.descriptions == ("mean change", "standard error of mean change")
        expected = np.column_stack([mean.value(AT), mean.standard_error(AT)])
        np.testing.assert_allclose(list(raster.sample(AT)), expected, atol=0.1)
    mesh = meshio.read("mean.vtu")
    np.testing.assert_allclose(mesh.point_data["mean"], mean.value(mesh.points[:, :2]), atol=1e-6)
    for band in gpd.read_file("mean.geojson").itertuples():
        inside = mean.value(AT[shapely.contains_xy(band.geometry, *AT.T)])
        assert ((band.lower - 1e-6 <= inside) & (inside <= band.upper + 1e-6)).all()


def test_a_zone_has_the_plain_mean_of_its_points_and_the_mean_of_the_map(mean):
    corner = box(0, 0, 0.5, 0.3)
    table = mean.by_zone([corner, box(3, 3, 4, 4)])
    inside = shapely.contains_xy(corner, *XY.T)
    assert table["points"].tolist() == [inside.sum(), 0]
    assert table["crude_mean"] == pytest.approx([VALUES[inside].mean(), np.nan], nan_ok=True)
    assert table["mean"] == pytest.approx([mean.value(pixels(corner.bounds)).mean(), np.nan], rel=1e-3, nan_ok=True)


@pytest.mark.parametrize("prices", [["$1,200.00", "$80.00", "-$20.50"], ["1.200,00 €", "80,00 €", "-20,50 €"]])
def test_prices_may_have_the_sign_of_one_currency(prices):
    table = pd.DataFrame(blob(3), columns=["x", "y"]).assign(price=prices)
    assert estimate_mean(table, DOMAIN, values="price").overall == pytest.approx(1259.5 / 3)
    with pytest.raises(InputError, match="'£7'"):
        estimate_mean(table.assign(price=[*prices[:2], "£7"]), DOMAIN, values="price")


def test_polygons_with_values_stand_at_a_point_inside_each():
    cells = gpd.GeoSeries(shapely.points(AT)).buffer(1 / 24, cap_style="square")
    mean = estimate_mean(gpd.GeoDataFrame({"height": hills(AT)}, geometry=cells), DOMAIN, values="height")
    np.testing.assert_allclose(mean.value(AT), hills(AT), atol=0.2)
    assert "each polygon as a point inside it" in mean.summary()["read"]["notes"]


def test_the_standard_error_follows_noise_that_differs_tenfold():
    noise = np.where(XY[:, 1] > 0.5, 0.2, 2)
    mean = estimate_mean(XY, DOMAIN, values=np.random.default_rng(0).normal(0, noise), bandwidth=0.06)
    quiet, loud = (np.median(mean.standard_error(pixels((0.2, y, 0.8, y + 0.1), 5))) for y in (0.75, 0.15))
    assert 6 < loud / quiet < 14


def test_a_zone_says_how_much_of_it_is_known():
    xy = scatter(box(0, 0, 0.4, 1), 600)
    table = estimate_mean(xy, DOMAIN, values=xy[:, 1]).by_zone([box(0, 0, 0.3, 1), SQUARE, box(0.7, 0, 1, 1)])
    assert table["known_share"] == pytest.approx([1, 0.47, 0], abs=0.05)


def test_a_code_for_a_missing_value_gets_a_warning():
    table = pd.DataFrame(XY, columns=["x", "y"]).assign(depth=np.where(np.arange(len(XY)) % 50, VALUES, -9999))
    with pytest.warns(FemkdeWarning, match="-9999"):
        estimate_mean(table, DOMAIN, values="depth", bandwidth=0.3, mesh_size=0.2)
