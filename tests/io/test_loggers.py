"""Tables as loggers and data servers export them."""

import numpy as np
import pandas as pd
import pytest

from femkde import Domain, FemkdeWarning, InputError
from femkde.io.inputs import as_source

RNG = np.random.default_rng(0)
LON, LAT = np.round(RNG.uniform((-62, -0.8), (-61, 0.8), (30, 2)) * 3600).T / 3600  # whole seconds, across the equator
EW, NS = np.where(LON < 0, "W", "E"), np.where(LAT < 0, "S", "N")


def parts(values):
    """Whole degrees, minutes and seconds, without the sign."""
    minutes, seconds = np.divmod(np.round(np.abs(values) * 3600).astype(int), 60)
    return *np.divmod(minutes, 60), seconds


def spelt(form, values, letters):
    return [form.format(*row) for row in zip(*parts(values), letters, strict=True)]


def in_parts(names):
    return dict(zip(names.split(), [*parts(LON), EW, *parts(LAT), NS], strict=True))


def same(points, **options):
    source = as_source(points, **options)
    np.testing.assert_allclose(np.vstack([rows.xy for rows in source.chunks()]).T, [LON, LAT], rtol=0, atol=1e-8)
    return source


@pytest.mark.parametrize(
    "names",
    [
        "LATITUDE N/S LONGITUDE E/W", "lat NS lon EW", "gps_lat gps_lat_ref gps_lon gps_lon_ref",
        "Y north_south X east_west", "lat dir lon dir2",
        "lat lat_cardinal lon lon_cardinal", "Lat QuadLat Long QuadLong",
        "GPSLatitude GPSLatitudeRef GPSLongitude GPSLongitudeRef", "lat Hemisphere long Hemisphere.1",
    ],
)  # fmt: skip
def test_columns_of_hemispheres_give_the_signs(tmp_path, names):
    frame = pd.DataFrame(dict(zip(names.split(), [np.abs(LAT), NS, np.abs(LON), EW], strict=True)))
    frame.to_csv(tmp_path / "a.csv", index=False, sep=";", decimal=",")
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    for points in (frame, tmp_path / "a.csv", tmp_path / "a.xlsx"):
        source = same(points)
        assert source.in_degrees and "hemispheres from" in source.account()["notes"][0]


@pytest.mark.parametrize(
    "columns",
    [
        {"lon": LON, "lat": LAT, "id": LON, "E/W": EW, "N/S": NS},
        {"lon": -LON, "E/W": ["west"] * 30, "lat": np.abs(LAT), "N/S": np.where(LAT < 0, "South", "north")},
        {"lon": spelt("{}°{}'{}\"", LON, EW), "EW": EW, "lat": spelt("{} {} {}", LAT, NS), "NS": NS},
        {"lon": np.dot([100, 1, 1 / 60], parts(LON)), "EW": EW, "lat": np.dot([100, 1, 1 / 60], parts(LAT)), "NS": NS},
        in_parts("lon_deg lon_min lon_sec EW lat_deg lat_min lat_sec NS"),
        in_parts("LonD LonM LonS LonH LatD LatM LatS LatH"),
        {"lon": LON, "lat": LAT, "lat_min": LAT - 1, "lon_min": LON - 1},
        {"lon": -LON, "E/O": ["O"] * 30, "lat": np.abs(LAT), "lat_hemisphere": np.where(LAT < 0, "Southern", "Norte")},
        {"lon": -LON, "lat": np.abs(LAT), "hemisphere": np.char.add(NS, EW)},
        {"lon": LON, "lat": LAT, "direction": NS[::-1]},
        {"Longitude (°W)": -LON, "lat": LAT},
        {"Long_W": -LON, "Lat_N": LAT},
        {"Longitude (W)": LON, "lat": LAT},
        {"Breitengrad": LAT, "Längengrad": LON},
        {"lon": LON, "lat": LAT, "aspect": list("NSEW" * 8)[:30]},
        {"lon": spelt("{}d{}m{}{}", LON, EW), "lat": spelt("{}d{}m{}{}", LAT, NS)},
        {"lon": spelt("{}d{}m{}s{}", LON, EW), "lat": spelt("{}d{}m{}s{}", LAT, NS)},
        {"lon": spelt("{}D{}M{}{}", LON, EW), "lat": spelt("{}D{}M{}{}", LAT, NS)},
        {"lon": spelt("{}d{}m{}{}", LON, np.char.lower(EW)), "lat": spelt("{}d{}m{}{}", LAT, np.char.lower(NS))},
        {"lon": spelt("-{}d{}m{}s", LON, EW), "lat": spelt("{3}{0}d{1}m{2}s", LAT, np.where(LAT < 0, "-", ""))},
    ],
)  # fmt: skip
def test_angles_in_several_columns_or_with_letters(columns):
    same(columns)


def test_hemispheres_are_found_after_thousands_of_rows_with_no_fix(tmp_path):
    rows = "".join(f"{k},{abs(LAT[k])},{NS[k]},{-LON[k]},W\n" for k in range(30))
    (tmp_path / "a.csv").write_text("id,lat,N/S,lon,E/W\n" + "7,,,,\n" * 3000 + rows)
    same(tmp_path / "a.csv", x="lon", y="lat")


def test_a_condition_and_an_outline_see_the_signs(tmp_path):
    points = {"lat": np.abs(LAT), "N/S": NS, "lon": -LON, "E/W": EW}
    assert as_source(points, where="lat<0").account()["filters"][0]["left_out"] == np.sum(LAT >= 0)
    (tmp_path / "o.csv").write_text("lat,N/S,lon,E/W\n33,S,62,W\n33,S,61,W\n32,S,61,W\n")
    assert Domain.read(tmp_path / "o.csv").bounds == pytest.approx((-62, -33, -61, -32))


@pytest.mark.parametrize(("lat", "letter", "cause"), [(-1, "N", "contradicts"), (1, "", "no N or S"), (1, "X", "X")])
def test_a_hemisphere_that_is_wrong_or_lacking_is_named_unless_its_row_is_left_out(lat, letter, cause):
    points = {"lat": [*np.abs(LAT), lat], "N/S": [*NS, letter], "lon": [*-LON, 1], "E/W": [*EW, "W"]}
    with pytest.raises(InputError, match=f"row 30: .*{cause}"):
        same(points)
    same(points, where="lon<-60")


def test_letters_that_may_be_something_else_are_not_used():
    with pytest.warns(FemkdeWarning, match="'bank' beside 'lat'.*rename it N/S"):
        assert as_source({"lon": -LON, "lat": np.abs(LAT), "bank": NS}).values()[:, 1].min() >= 0
    assert as_source({"lon": LON, "lat": np.abs(LAT), "direction": NS}).values()[:, 1].min() >= 0
    with pytest.warns(FemkdeWarning, match="no column gives that of 'lon'"):
        as_source({"lon": -LON, "lat": np.abs(LAT), "N/S": NS})
    cells = {"lon": [10], "lat": [50], "lon_min": [9.5], "lon_max": [10.5], "lat_min": [49.5], "lat_max": [50.5]}
    assert as_source(cells).values().tolist() == [[10, 50]]
    utm = {"easting": 5e5 + LON, "northing": 7e6 + LAT, "hemisphere": ["S"] * 30}
    assert as_source(utm).values().min() > 0


@pytest.mark.parametrize(
    ("above", "below", "note"),
    [
        ("Collar report,,,\n\nUnits,degrees,degrees,m\nStep,0.1,0.1,1\nLowest,-90,-180,0\n,,,\n", "", "4 rows above"),
        ("UTC,degrees_north,degrees_east,m\n", "", "1 row above"),
        ("", "UTC,degrees_north,degrees_east,m\n", "1 row of units"),
        ("TOA5,Site,CR1000,1234\n", "TS,deg,deg,m\n,Smp,Smp,Avg\n", "2 rows of units"),
        ("", ",degrees,degrees,m\n-----,-----,-----,-----\n", "2 rows of units"),
        ("", "(yyyy-mm-dd),[°N],[°E],[m]\n", "1 row of units"),
        ("station,latitude,longitude,elevation\nhome,48.1,11.5,520\n\n", "", "2 rows above"),
    ],
)
def test_units_and_settings_around_the_header_are_passed_over_and_counted(tmp_path, above, below, note):
    rows = "".join(f"2022-01-01,{lat!r},{lon!r},5\n" for lon, lat in zip(LON.tolist(), LAT.tolist(), strict=True))
    (tmp_path / "a.csv").write_text(f"{above}time,latitude,longitude,error\n{below}{rows}", "utf-8")
    source = same(tmp_path / "a.csv")
    assert source.table.columns[0] == "time" and note in str(source.account()["notes"])


def test_a_damaged_first_row_is_no_row_of_units(tmp_path):
    (tmp_path / "a.csv").write_text("lon,lat\nhere,there\n1,2\n3,4\n")
    with pytest.raises(InputError, match="row 2: 'here'"):
        as_source(tmp_path / "a.csv").values()


def test_a_unit_of_degrees_west_and_cells_padded_with_nul(tmp_path):
    rows = "".join(f"{k}\0\0,{lat!r},{-lon!r}\n" for k, (lon, lat) in enumerate(np.transpose([LON, LAT]).tolist()))
    (tmp_path / "a.csv").write_text(f"index,lat,lon\n,degrees_north,degrees_west\n{rows}")
    assert "'lon' counts west" in same(tmp_path / "a.csv").account()["notes"]


def test_signed_numbers_that_look_like_nmea_give_a_warning():
    lon, lat = (np.sign(values) * np.dot([100, 1, 1 / 60], parts(values)) for values in (LON, LAT))
    with pytest.warns(FemkdeWarning, match="'lon' and 'lat' are too large for degrees.*NMEA"):
        as_source({"lon": lon, "lat": lat})
    as_source({"x": lon, "y": lat})
    as_source({"lon": 5e5 + lon, "lat": 7e6 + lat})
    as_source({"lon": np.linspace(0, 990, 100), "lat": np.linspace(0, 990, 100)})
