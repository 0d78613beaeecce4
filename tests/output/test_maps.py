import re
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
from matplotlib.text import Text
from oracles import SQUARE, blob
from PIL import Image

from femkde import Domain, InputError, estimate


@pytest.mark.parametrize(("suffix", "start"), [(".png", b"\x89PNG"), (".PDF", b"%PDF"), (".svg", b"<?xml")])
def test_the_suffix_picks_the_format(density, suffix, start, tmp_path):
    density.write(tmp_path / f"map{suffix}", points=True, log=True, regions=[0.5], cmap="magma")
    assert (tmp_path / f"map{suffix}").read_bytes().startswith(start)


def test_users_text_stays_text(tmp_path):
    title, name = r"From $5 to $\frac <b> & up", "$a_$"
    table = {"x": [0.2, 0.6], "y": [0.3, 0.5], name: [1, 2]}
    estimate(table, SQUARE, bandwidth=0.25, weights=name).write(tmp_path / "map.svg", title=title)
    texts = set(ElementTree.parse(tmp_path / "map.svg").getroot().itertext())
    assert {title, f"{name} per unit area", "2 points, bandwidth 0.25"} <= texts


def test_a_tiny_island_does_not_flatten_the_colours():
    shape = shapely.MultiPolygon([SQUARE, shapely.box(1.1, 0.5, 1.101, 0.501)])
    density = estimate(np.vstack([blob(99), (1.1005, 0.5005)]), shape, bandwidth=0.1)
    ax = density.plot()
    assert ax.collections[0].norm.vmax == pytest.approx(density.intensity(blob(999)).max(), rel=0.05)
    assert (ax.collections[0].colorbar.extend, ax.get_aspect()) == ("max", 1)


def test_the_pixels_of_a_map_have_the_colour_of_the_intensity():
    density = estimate([(0.25, 0.7), (0.3, 0.7), (0.8, 0.2)], SQUARE, bandwidth=0.1)
    ax = density.plot()
    ax.figure.canvas.draw()
    picture, field = np.asarray(ax.figure.canvas.buffer_rgba())[::-1], ax.collections[0]
    for place in [(0.27, 0.7), (0.8, 0.2), (0.35, 0.6), (0.8, 0.8)]:
        column, row = ax.transData.transform(place).astype(int)
        np.testing.assert_allclose(picture[row, column] / 255, field.to_rgba(density.intensity(place)), atol=0.04)


def test_an_unknown_option_is_named_with_the_known_ones(density, tmp_path):
    with pytest.raises(InputError, match="no option 'colour'.*cmap"):
        density.write(tmp_path / "map.png", colour="red")


def test_a_written_map_has_the_colours_of_the_one_on_screen(tmp_path):
    points = np.random.default_rng(0).normal((12.4, 50.6), 0.1, (50, 2))
    density = estimate(points, Domain.rectangle(12, 50, 13, 51, "EPSG:4326"), bandwidth="6km")
    density.write(tmp_path / "a.png")
    (figure := density.plot().figure).savefig(tmp_path / "b.png", dpi=160)
    written, shown = (np.asarray(Image.open(tmp_path / name), int) for name in ("a.png", "b.png"))
    assert np.mean(np.abs(written - shown).max(axis=2) > 12) < 0.01
    assert np.mean(written[..., 2] > written[..., 0] + 60) > 0.05  # blue, of which the colour bar alone is under 2%
    assert "10 km" in [text.get_text() for text in figure.findobj(Text)]


def test_clustered_points_get_a_stretched_scale_unless_a_linear_one_is_forced():
    rng = np.random.default_rng(0)
    density = estimate(np.vstack([rng.normal(0.5, 0.02, (1500, 2)), rng.random((500, 2))]), SQUARE)
    country = density.intensity((0.2, 0.2))
    stretched, linear = (density.plot(scale=scale).collections[0] for scale in ("auto", "linear"))
    assert stretched.norm(country) > 0.08 > 0.01 > linear.norm(country)
    ticks = stretched.colorbar.ax.get_yticklabels()
    assert [float(tick.get_text().replace(",", "")) for tick in ticks] == [tick.get_position()[1] for tick in ticks]


def test_a_far_speck_does_not_shrink_the_map_and_is_named():
    shape = shapely.MultiPolygon([SQUARE, shapely.box(30, 0, 30.01, 0.01)])
    table = {"x": [*blob(199)[:, 0], 30.005], "y": [*blob(199)[:, 1], 0.005], "kind": ["fox"] * 200}
    ax = estimate(table, shape, bandwidth=0.1, points_where="kind=fox").plot()
    assert ax.get_xlim()[1] < 1.1
    assert re.search(r"where kind=fox.*0.5% lies on far parts", ax.texts[0].get_text().replace("\n", " "))
