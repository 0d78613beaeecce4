"""Base maps as URLs. No server is contacted."""

import pytest
import xyzservices

from femkde import Domain, FemkdeWarning, InputError, estimate
from femkde.output.basemaps import find_basemap

PLAIN = "https://a.tiles.example/{z}/{x}/{y}.png"


@pytest.fixture(scope="module")
def density():
    return estimate([(8, 47)], Domain.rectangle(7, 46, 9, 48, crs=4326), bandwidth="200km", method="heat")


@pytest.fixture
def provide(monkeypatch):
    """Make "Trial" the only provider, since those of xyzservices change from release to release."""

    def with_settings(url=PLAIN, **settings):
        provider = xyzservices.TileProvider(name="Trial", url=url, attribution="", **settings)
        monkeypatch.setattr(xyzservices, "providers", xyzservices.Bunch(Trial=provider))

    return with_settings


@pytest.mark.parametrize(
    "template",
    [
        "https://{s}.tiles.example/{z}/{x}/{y}{r}.png",
        "https://{a-c}.tiles.example/{Z}/{X}/{Y}.png",
        "https://{switch:a,b,c}.tiles.example/{zoom}/{x}/{y}.png",
        "https://a.tiles.example/{TileMatrix}/{TileCol}/{TileRow}.png",
        "https://a.tiles.example/${z}/${x}/${y}.png",
        "https://a.tiles.example/%7Bz%7D/%7Bx%7D/%7By%7D.png",
    ],
)
def test_a_template_is_completed(template):
    basemap = find_basemap(template)
    assert (basemap.url, basemap.attribution) == (PLAIN, "Tiles: a.tiles.example")


@pytest.mark.parametrize(
    ("template", "cause"),
    [
        (PLAIN + "?key={apikey}", "placeholder {apikey}"),
        (PLAIN + "?key=<insert your key>", "placeholder <insert"),
        (PLAIN + "?key=YOUR_API_KEY", "no real key"),
        ("https://tiles.example/{z}/{x}/{-y}.png", "TMS"),
        ("https://tiles.example/tms/1.0.0/roads/{z}/{x}/{y}.png", "TMS"),
        ("https://tiles.example/wmts?TILEMATRIXSET=EPSG%3A4326&z={z}&x={x}&y={y}", "EPSG:4326.*Web Mercator"),
        ("https://tiles.example/epsg3413/{z}/{x}/{y}.png", "EPSG3413"),
        ("https:///{z}/{x}/{y}.png", "no template"),
        ("https://[tiles/{z}/{x}/{y}.png", "no template"),
        ("tiles.example/{z}/{x}/{y}.png", "no template"),
    ],
)
def test_a_template_that_cannot_work_is_refused(template, cause):
    with pytest.raises(InputError, match=cause):
        find_basemap(template)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"status": "broken"}, "broken"),
        ({"crs": "EPSG:3031"}, "EPSG:3031"),
        ({"TileMatrixSet": "2154_10cm_6_20"}, "grid 2154"),
        ({"tms": True}, "TMS"),
        ({"zoomOffset": -1}, "levels of zoom"),
        ({"url": PLAIN + "?{style}"}, "placeholder {style}"),
        ({"url": PLAIN + "?{apikey}", "apikey": "<insert your api key here>"}, "needs a key"),
    ],
)
def test_a_provider_that_cannot_work_is_refused(provide, settings, cause):
    provide(**settings)
    with pytest.raises(InputError, match=cause):
        find_basemap("Trial")


def test_a_provider_must_have_tiles_where_the_map_is(provide, density):
    provide(bounds=[[50.5, 3.25], [54, 7.6]])
    with pytest.raises(InputError, match="only for longitudes 3.25 to 7.6 and latitudes 50.5 to 54"):
        density.explore(basemap="Trial")
    provide(bounds=[[48, 11], [45, 5]], min_zoom=13)
    with pytest.warns(FemkdeWarning, match="no tiles for so wide a view"):
        page = density.explore(basemap="Trial")
    assert PLAIN in page.html


def test_the_default_tiles_lie_under_a_page_unless_none_are_asked_for(density):
    assert "tile.opentopomap.org/{z}/{x}/{y}" in density.explore().html
    assert "opentopomap" not in density.explore(basemap="none").html


def test_a_server_that_needs_registration_is_named():
    with pytest.warns(FemkdeWarning, match="needs a key"):
        find_basemap("https://tiles.stadiamaps.com/tiles/outdoors/{z}/{x}/{y}.png")
