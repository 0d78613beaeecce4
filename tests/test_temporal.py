import pickle
from xml.etree import ElementTree

import dask.dataframe
import meshio
import numpy as np
import pandas as pd
import pytest
import rasterio
from oracles import SQUARE, TWO_ROOMS, cosine_series, distance, mean_exceeds, pixels
from PIL import Image
from scipy.stats import norm

import femkde
from femkde import FemkdeWarning, InputError, estimate, estimate_over_time
from femkde.cli import main
from femkde.model.series.kernel import KernelFrames

AT = pixels(SQUARE.bounds, 60)


def centre(t):
    return np.stack([0.25 + 0.5 * t, 0.3 + 0.4 * t], axis=-1)


def moving_cluster(count):
    """The places and the times of events around a centre that moves."""
    rng = np.random.default_rng(0)
    times = rng.uniform(size=count)
    return (centre(times) + rng.normal(0, 0.07, (count, 2))).clip(0, 1), times


MOVING, TIMES = moving_cluster(3000)


@pytest.fixture(scope="module")
def moving():
    return estimate_over_time(MOVING, SQUARE, time=TIMES, steps=4)


def test_frames_of_a_moving_cluster_beat_separate_slices(moving, one_thread):
    middles = (np.arange(25) + 0.5) / 25
    slice_of_event = (TIMES * 25).astype(int)

    def error(density, k):
        truth = norm.pdf(AT, centre(middles[k]), 0.07).prod(axis=1)
        return distance(density.pdf(AT), truth) ** 2

    every_other = range(0, 25, 2)
    frames = np.mean([error(moving.frame(middles[k]), k) for k in every_other])
    slices = (error(estimate(MOVING[slice_of_event == k], SQUARE), k) for k in every_other)
    assert frames < 0.02
    assert mean_exceeds(frames, slices, len(every_other))


def test_the_intensity_adds_up_to_the_events_with_no_dip_at_the_ends(moving):
    times = np.linspace(TIMES.min(), TIMES.max(), 21)
    rates = moving.intensity(AT[:, None], times).mean(axis=0)
    assert np.trapezoid(rates, times) == pytest.approx(3000, rel=0.01)
    np.testing.assert_allclose(rates[[0, -1]], 3000, rtol=0.2)
    assert moving.intensity((0.5, 0.5), 2.0) == 0


def test_a_density_that_does_not_change_keeps_to_the_pooled_map():
    times = np.random.default_rng(1).beta(2, 5, 1000)
    series = estimate_over_time(MOVING[:1000], SQUARE, time=times)
    assert not series.summary()["changes"]
    np.testing.assert_allclose(series.frame(0.3).values, estimate(MOVING[:1000], SQUARE).values, rtol=0.05)
    assert series.frame(0.2).total_weight == pytest.approx(1000 * 30 * 0.2 * 0.8**4, rel=0.15)


@pytest.mark.parametrize("period", [None, 1])
def test_given_bandwidths_give_the_weighted_estimate(period):
    xy, times, weights = MOVING[:200], np.append([0, 0.9999], TIMES[:198]), 1 + np.arange(200) % 3
    series = estimate_over_time(
        xy, SQUARE, time=times, bandwidth=0.1, time_bandwidth=0.1, period=period, weights=weights
    )
    kernel = weights * (norm.pdf(0.05, times, 0.1) + norm.pdf(0.05, times - 1 if period else -times, 0.1))
    exact = cosine_series(xy, AT, (1, 1), (0.1, 0.1), kernel) * kernel.sum()
    np.testing.assert_allclose(series.intensity(AT, 0.05), exact, atol=0.01 * exact.max())


def test_no_frame_crosses_a_wall():
    rng, times = np.random.default_rng(1), TIMES[:2000]
    x = 0.99 - np.abs(rng.normal(0, 0.1, 2000))
    y = 0.5 + 0.4 * times + rng.normal(0, 0.03, 2000)
    series = estimate_over_time(np.column_stack([x, y]), TWO_ROOMS, time=times, outside="drop")
    frame = series.frame(0.8)
    assert frame.probability([(1, 0.4), (2, 0.4), (2, 1), (1, 1)]) < 1e-4


def test_a_season_is_folded_from_many_years():
    rng = np.random.default_rng(2)
    days = rng.integers(0, 10, 1500) * 365.25 + rng.normal(0, 20, 1500)
    table = pd.DataFrame(
        {"x": MOVING[:1500, 0], "y": MOVING[:1500, 1], "date": pd.Timestamp("2010-01-01") + pd.to_timedelta(days, "D")}
    )
    table.loc[0, "date"] = pd.NaT
    for points in (table, dask.dataframe.from_pandas(table, npartitions=2)):
        with pytest.warns(FemkdeWarning, match="Left out 1 row with no time"):
            series = estimate_over_time(
                points, SQUARE, time="date", period="year", bandwidth=0.2, time_bandwidth="10d", mesh_size=0.1
            )
        rates = [series.frame(time).total_weight for time in np.arange(0, 365, 365 / 24)]
        assert np.mean(rates) * 365 == pytest.approx(1499, rel=0.01)
        assert series.frame("1999-01-01").total_weight == pytest.approx(
            1499 * norm.pdf(0, 0, np.hypot(20, 10)), rel=0.08
        )


def test_every_output_holds_the_frames(moving, tmp_path):
    for name in ("a.gif", "a.tif", "a.pvd", "a.svg"):
        moving.write(tmp_path / name, points=True)
    wanted = np.array([moving.intensity(centre(0.9), np.linspace(*ends, 200)).mean() for ends in moving.stretches])
    with rasterio.open(tmp_path / "a.tif") as raster:
        np.testing.assert_allclose(next(raster.sample([centre(0.9)])), wanted, atol=0.01 * wanted.max())
    entries = ElementTree.parse(tmp_path / "a.pvd").findall(".//DataSet")
    np.testing.assert_allclose([float(entry.get("timestep")) for entry in entries], moving.times)
    last = meshio.read(tmp_path / entries[-1].get("file"))
    np.testing.assert_allclose(
        last.point_data["intensity"], moving.frame(*moving.stretches[-1]).intensity(last.points[:, :2]), atol=1e-6
    )
    with Image.open(tmp_path / "a.gif") as gif:
        first = np.asarray(gif.convert("L"), float)
        gif.seek(3)
        change = np.asarray(gif.convert("L"), float) - first
    assert np.nonzero(change > 100)[1].mean() < np.nonzero(change < -100)[1].mean() - 100  # the dark spot moves right
    moving.frame(0.5).write(tmp_path / "a.npz")
    for same in (femkde.read(tmp_path / "a.npz"), pickle.loads(pickle.dumps(moving)).frame(0.5)):
        np.testing.assert_allclose(same.values, moving.frame(0.5).values, atol=1e-6)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--period year", "--time"),
        ("--time t --steps month", "as a number of frames"),
        ("--time t --steps some", "or one of year, quarter"),
        ("--time t --period year", "plain numbers"),
        ("-o a.gif", "for a series"),
    ],
)
def test_what_cannot_go_together_is_named(flags, cause, tmp_path, capsys):
    path = tmp_path / "a.csv"
    path.write_text("x,y,t\n0,0,1\n1,1,2\n0,1,3\n")
    assert main(["estimate", str(path), *flags.split()]) == 2
    assert cause in capsys.readouterr().err


def test_a_time_outside_the_series_has_no_frame(moving):
    with pytest.raises(InputError, match="runs from"):
        moving.frame(3)


def test_an_output_past_its_limit_is_refused_before_any_frame_is_worked_out(tmp_path, monkeypatch):
    options = {"time": [0, 10], "time_bandwidth": 3, "bandwidth": 0.3, "mesh_size": 0.1, "steps": 60}
    series = femkde.estimate_over_time([(0.2, 0.5), (0.8, 0.5)], [(0, 0), (1, 0), (1, 1), (0, 1)], **options)
    monkeypatch.delattr(KernelFrames, "_frame")
    with pytest.raises(femkde.InputError, match="pixels, and the limit is"):
        series.write(tmp_path / "a.tif", cell_size=0.0005)  # which one frame could have
    with pytest.raises(femkde.InputError, match="a figure holds 48"):
        series.plot()
