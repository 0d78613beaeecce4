import geopandas as gpd
import pytest
from shapely import box

from femkde.domains.building import build_domain
from femkde.errors import FemkdeWarning, InputError
from femkde.population.opening import open_population

DOMAIN = build_domain(box(0, 0, 1, 1), "EPSG:4326")
HALVES = [box(0, 0, 0.5, 1), box(0.5, 0, 1, 1)]
SAVERS = {
    "gpkg": lambda frame, path: frame.to_file(path),
    "geojson": lambda frame, path: frame.to_file(path),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "csv": lambda frame, path: frame.to_csv(path, index=False),
}


def account_of(given, column=None):
    return open_population(given, column).in_domain(DOMAIN).account()


@pytest.mark.parametrize("kind", ["polygons", "points"])
@pytest.mark.parametrize("suffix", SAVERS)
def test_the_kind_and_the_column_are_found_in_any_format(tmp_path, suffix, kind):
    shapes = HALVES if kind == "polygons" else [half.centroid for half in HALVES]
    frame = gpd.GeoDataFrame({"id": [1, 2], "Pop_2020": [30, 12]}, geometry=shapes, crs=4326)
    path = tmp_path / f"people.{suffix}"
    SAVERS[suffix](frame, path)
    for given in (path, frame, frame.__geo_interface__):
        account = account_of(given)
        assert (account["kind"], account["column"]) == (kind, "Pop_2020")
        assert account["total"] == pytest.approx(42, rel=1e-5)
        assert any("by its name" in note for note in account["notes"])


@pytest.mark.parametrize("name", ["population", "POP20", "TotPop", "Einwohner", "All usual residents", "pop_est"])
def test_a_plain_name_is_chosen_over_shares_and_densities(name):
    others = dict.fromkeys(["pop_density", "pop_0_14", "pop %", "population (per km2)", "pop65+"], (2,))
    assert account_of({"x": [0.5], "y": [0.5], name: [7], **others})["column"] == name


def test_a_doubtful_column_is_left_to_the_user():
    frame = gpd.GeoDataFrame({"name": ["a", "b"], "size": [1, 2], "n": ["3", "4"]}, geometry=HALVES)
    with pytest.raises(InputError, match=r"--population-column.* are 'size' and 'n'\."):
        account_of(frame)
    with pytest.raises(InputError, match=r"'pop2010' and 'pop2020'.*--population-column"):
        account_of(frame.assign(pop2010=1, pop2020=2))
    assert account_of(frame, "N")["total"] == pytest.approx(7, rel=1e-5)


def test_points_with_no_counts_are_one_person_each():
    points = {"x": [0.2, 0.4], "y": [0.5, 0.5], "street": ["High", "Low"]}
    assert "each point counts as one person" in account_of(points)["notes"]
    with pytest.warns(FemkdeWarning, match="one person.*'age'"):
        assert account_of(points | {"age": [30, 50]})["total"] == 2


@pytest.mark.parametrize(
    "text",
    [
        'lon,lat,people\n0.5,0.5,"1,234"\n0.2,0.2,6\n',
        "lon,lat,people\n0.5,0.5,1 234\n0.2,0.2,6\n",
        "lon;lat;people\n0,5;0,5;1.234\n0,2;0,2;6\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*is read as thousands")
def test_grouped_thousands_are_read(tmp_path, text):
    path = tmp_path / "people.csv"
    path.write_text(text)
    assert account_of(path)["total"] == 1240
