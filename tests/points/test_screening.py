"""What is left out of a track, and what is said of it. The faults are planted, so their rows are known."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from range_scenarios import RANGES, wander

from femkde import InputError
from femkde.geometry.crs import parse_crs
from femkde.problem.job import open_points
from femkde.problem.tracks import screen_tracks
from femkde.request import request_for

HOURS = np.arange(1000) / 24


def walk(seed=0, fixes=1000):
    """Hourly fixes in metres, of a range with a standard deviation of 1 km that is crossed in a day."""
    return 1000 * wander(np.random.default_rng(seed), fixes, 1 / 24)


def table(xy, days=None, **columns):
    when = pd.Timestamp("2022-01-01") + pd.to_timedelta(HOURS[: len(xy)] if days is None else days, "D").round("s")
    return pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "when": when, **columns})


def screened(points, crs=None, track="when", group=None, **options):
    request = request_for({"track": track, **options})
    return screen_tracks(open_points(points, request), parse_crs(crs), request)[group]


def suspects_of(xy, **options):
    return screened(xy, track=HOURS[: len(xy)], **options).facts()["suspect_rows"]


def cautions_of(rows):
    return " ".join(screened(rows).screening.cautions)


@pytest.mark.parametrize("name", ["round", "long", "two centres, walked", "beside a shore"])
def test_a_clean_track_is_left_alone(name):
    for seed, gap in enumerate([0.01, 0.1, 3]):
        fixes = screened(table(RANGES[name].walk(np.random.default_rng(seed), 1000, gap)))
        assert len(fixes.rows.xy) == 1000
        assert not fixes.screening.cautions


@given(st.integers(0, 99), st.floats(4, 30), st.sets(st.integers(0, 999), min_size=1, max_size=10))
def test_the_wild_fixes_are_the_suspects_at_any_distance(seed, decades, rows):
    xy, rows = walk(seed), sorted(rows)
    angles = np.random.default_rng(seed).uniform(0, 2 * np.pi, len(rows))
    xy[rows] = 10**decades * np.column_stack([np.cos(angles), np.sin(angles)])
    assert suspects_of(xy) == rows


@pytest.mark.parametrize(
    "rows",
    [range(60), range(400, 410), range(970, 1000), [*range(5), *range(950, 1000)]],
    ids=["office", "midway", "fetched", "both ends"],
)
def test_fixes_together_at_a_far_place_are_suspects(rows):
    xy = walk()
    xy[rows] = 40_000 + np.random.default_rng(0).normal(0, 10, (len(rows), 2))
    assert suspects_of(xy) == list(rows)


def test_zero_is_a_failed_fix_in_degrees_but_a_place_in_the_middle_of_a_range():
    degrees, metres = walk() / 1e5 + (0.02, 0.02), walk()
    degrees[::3] = metres[500] = 0
    assert suspects_of(degrees, crs=4326) == list(range(0, 1000, 3))
    assert suspects_of(metres) == []


def test_a_range_on_the_180th_meridian_has_no_jumps():
    degrees = walk() / 1e5 + (180, -17)
    degrees[:, 0] = (degrees[:, 0] + 180) % 360 - 180
    degrees[400, 1] += 0.3  # this is a short way beside the 360 degrees that the other steps seem to span
    assert suspects_of(degrees, crs=4326) == [400]


def test_the_one_trip_of_a_bird_on_its_nest_is_real():
    xy = np.random.default_rng(0).normal(0, 10, (200, 2))
    xy[80:85] = [(12e3, -5e3), (33e3, -4e3), (34e3, 2e3), (20e3, 6e3), (9e3, 8e3)]
    xy[150] = 900e3, 0
    assert suspects_of(xy) == [150]


def test_one_trip_is_named_and_vouches_for_no_other_fix():
    xy = walk()
    xy[500:504] = [(200e3, 0), (400e3, 0), (390e3, 50e3), (190e3, 30e3)]
    xy[[100, 700]] += 60e3
    assert suspects_of(xy) == [100, 700]
    assert "one trip far beyond the animal's usual steps, in rows 500 to 503" in cautions_of(table(xy))


def test_a_receiver_with_wrong_coordinates_is_named_and_a_top_speed_removes_it():
    xy = walk()
    is_wrong = np.convolve(np.random.default_rng(0).random(1000) < 0.06, np.ones(4), "same") > 0
    xy[is_wrong] = 200e3
    assert f"Its {is_wrong.sum()} fixes are kept" in cautions_of(table(xy))
    assert screened(table(xy), crs=32633, max_speed="10km/h").facts()["too_fast_rows"] == list(np.flatnonzero(is_wrong))


def test_rows_are_counted_through_all_the_files_of_a_folder(tmp_path):
    xy = walk()
    xy[700] = 1e6
    for part in range(4):
        table(xy)[250 * part : 250 * (part + 1)].to_parquet(tmp_path / f"{part}.parquet", index=False)
    assert screened(tmp_path).facts()["suspect_rows"] == [701]


def test_one_animal_on_a_river_or_in_a_strip_is_not_several():
    along = 2 * walk()[:, 0]
    river = np.column_stack([along, 400 * np.sin(along / 700)]) + np.random.default_rng(0).normal(0, 10, (1000, 2))
    assert cautions_of(table(river)) == ""
    assert cautions_of(table(wander(np.random.default_rng(0), 1000, 0.5) * (30, 1))) == ""


def test_a_migration_is_real():
    journey = np.interp(np.arange(1000), [480, 520], [0, 800e3])
    fixes = screened(table(walk() + journey[:, None]), crs=32633)
    assert len(fixes.rows.xy) == 1000
    assert not fixes.screening.cautions


@pytest.mark.parametrize("speed", ["3.6km/h", "1m/s", "3.6 kph", "60/min", 86_400])
def test_a_top_speed_leaves_out_just_the_fixes_beyond_it(speed):
    xy = walk()
    xy[[0, 300, 600, 601], 0] += 5000  # the animal's own steps are under 1,400 m, so these need over 3,600 m an hour
    facts = screened(table(xy), crs=32633, max_speed=speed).facts()
    assert facts["suspects"] == 0
    assert facts["too_fast_rows"] == [0, 300, 600, 601]


def test_no_limit_on_the_speed_keeps_every_fix():
    xy = walk()
    xy[5] = 1e6
    assert suspects_of(xy, max_speed="inf") == []


@pytest.mark.parametrize(
    ("speed", "cause"),
    [("1m/h", "steps are faster than max_speed"), ("10km", "such as 10km/h"), (-1, "max_speed"), ("fast", "max_speed")],
)
def test_a_speed_that_cannot_be_meant_is_refused(speed, cause):
    with pytest.raises(InputError, match=cause):
        screened(table(walk()), crs=32633, max_speed=speed)


def with_a_lost_collar():
    """The collar comes off at row 640, and is carried away in the last six hours."""
    xy = walk()
    xy[640:] = xy[640] + np.random.default_rng(0).normal(0, 8, (360, 2))
    xy[-6:, 0] += 500 * np.arange(6)
    return table(xy)


@pytest.mark.parametrize("zone", [None, "Pacific/Auckland"])
def test_a_collar_that_lies_still_for_weeks_is_named_with_a_cure_that_works(zone):
    rows = with_a_lost_collar()
    rows["when"] = rows.when.dt.tz_localize("UTC")
    (caution,) = screened(rows, time_zone=zone).screening.cautions
    assert "lies still for its last 15" in caution
    cure = caution.split("'")[-2]
    assert 636 < len(screened(rows, points_where=cure, time_zone=zone).rows.xy) <= 640


def test_the_cure_for_one_animal_of_several_names_only_its_own_rows():
    (caution,) = screened(with_a_lost_collar().assign(animal="a"), by="animal", group="a").screening.cautions
    assert re.search(r"remove rows 6(3[7-9]|40) to 999\.$", caution)


def test_a_rest_of_two_days_is_no_lost_collar():
    xy = walk()
    xy[950:] = xy[950]
    assert cautions_of(table(xy)) == ""


@pytest.mark.parametrize("column", ["animal", "individual-local-identifier", "tag_id"])
def test_a_column_of_several_animals_is_named(column):
    both = pd.concat([table(walk(seed), **{column: name}) for seed, name in enumerate("ab")])
    assert f"--by {column}," in cautions_of(both)


def test_one_animal_may_wear_two_collars_in_turn():
    assert cautions_of(table(walk(), tag_id=np.repeat(["a", "b"], 500))) == ""


def test_each_group_is_judged_by_its_own_collars():
    rows = pd.concat([table(walk(0), wolf=1, tag_id=np.repeat(["a", "b"], 500)), table(walk(1), wolf=2, tag_id="c")])
    assert not screened(rows, by="wolf", group="1").screening.cautions
    rows = pd.concat([table(walk(k), site=site, animal=k) for k, site in enumerate(["north", "north", "south"])])
    assert "names 2 animals" in screened(rows, by="site", group="north").screening.cautions[0]
    assert not screened(rows, by="site", group="south").screening.cautions


def test_a_top_speed_does_not_refuse_a_track_of_two_fixes():
    assert screened(table(np.array([(0, 0), (60e3, 0)])), crs=32633, max_speed="10km/h").facts()["too_fast"] == 1


def test_columns_with_commas_in_their_names_can_be_listed():
    rows = table(walk())
    rows["DATE,D"], rows["TIME,C,8"] = rows.when.dt.strftime("%Y-%m-%d"), rows.pop("when").dt.strftime("%H:%M:%S")
    np.testing.assert_allclose(np.diff(screened(rows, track="DATE,D,TIME,C,8").rows.time), 1 / 24)


@pytest.mark.parametrize("apart", [0, 20_000])
def test_several_animals_with_no_names_are_known_by_their_jumps(apart):
    times = np.random.default_rng(0).uniform(0, 1 / 24, (3, 1)) + HOURS
    herd = pd.concat([table(walk(seed) + seed * apart, days) for seed, days in enumerate(times)])
    assert "--by" in cautions_of(herd.sort_values("when"))


def test_a_collar_that_goes_to_another_animal_is_named():
    caution = cautions_of(table(np.vstack([walk(0, 500), walk(1, 500) + 30_000])))
    assert "At row 500 " in caution
    assert "--by" in caution
