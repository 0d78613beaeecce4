from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
from oracles import SQUARE, blob

from femkde import InputError, estimate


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
