"""What is left out of a track, and what is said of it. The faults are planted, so their rows are known."""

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


def screened(points, crs=None, track="when", **options):
    request = request_for({"track": track, **options})
    return screen_tracks(open_points(points, request), parse_crs(crs), request)[None]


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


@pytest.mark.parametrize("rows", [range(60), range(400, 410), range(970, 1000)], ids=["office", "midway", "fetched"])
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
    assert suspects_of(degrees, crs=4326) == []


def test_the_one_trip_of_a_bird_on_its_nest_is_real():
    xy = np.random.default_rng(0).normal(0, 10, (200, 2))
    xy[80:85] = [(12e3, -5e3), (33e3, -4e3), (34e3, 2e3), (20e3, 6e3), (9e3, 8e3)]
    xy[150] = 900e3, 0
    assert suspects_of(xy) == [150]


def test_a_migration_is_real():
    journey = np.interp(np.arange(1000), [480, 520], [0, 800e3])
    assert suspects_of(walk() + journey[:, None]) == []


@pytest.mark.parametrize("speed", ["3.6km/h", "1m/s", "3.6 kph", "60/min", 86_400])
def test_a_top_speed_leaves_out_just_the_fixes_beyond_it(speed):
    xy = walk()
    xy[[0, 300, 600, 601], 0] += 5000  # the animal's own steps are under 1,400 m, so these need over 3,600 m an hour
    facts = screened(table(xy), crs=32633, max_speed=speed).facts()
    assert len(facts["too_fast_rows"]) == facts["too_fast"] == 4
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


def test_a_collar_that_lies_still_for_weeks_is_named_with_a_cure_that_works():
    xy = walk()
    xy[640:] = xy[640] + np.random.default_rng(0).normal(0, 8, (360, 2))
    caution = cautions_of(table(xy))
    assert "lies still for its last 15" in caution
    cure = caution.split("'")[-2]
    assert 630 < len(screened(table(xy), points_where=cure).rows.xy) <= 640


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


@pytest.mark.parametrize("apart", [0, 20_000])
def test_several_animals_with_no_names_are_known_by_their_jumps(apart):
    times = np.random.default_rng(0).uniform(0, 1 / 24, (3, 1)) + HOURS
    herd = pd.concat([table(walk(seed) + seed * apart, days) for seed, days in enumerate(times)])
    assert "--by" in cautions_of(herd.sort_values("when"))


def test_a_collar_that_goes_to_another_animal_is_named():
    caution = cautions_of(table(np.vstack([walk(0, 500), walk(1, 500) + 30_000])))
    assert "At row 500 " in caution
    assert "--by" in caution
