import meshio
import numpy as np
import pandas as pd
import pytest
from oracles import SQUARE, areas, blob, distance, scatter

from femkde import FemkdeWarning, InputError, estimate, estimate_groups

NAMES = ['a <&> "$x$" é', "site 2", "site 10"]
PARTS = [blob(200), scatter(SQUARE, 300, 1, (0.8, 0.2), 0.01), scatter(SQUARE, 50)]
FRAME = pd.DataFrame(np.vstack(PARTS), columns=["x", "y"]).assign(site=np.repeat(NAMES, [200, 300, 50]))


@pytest.fixture(scope="module")
def groups():
    return estimate_groups(FRAME, SQUARE, by="site")


def test_each_group_is_its_own_estimate(groups):
    assert list(groups) == NAMES
    np.testing.assert_allclose(groups["site 2"].values, estimate(PARTS[1], SQUARE).values, atol=1e-6)


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
def test_one_mesh_holds_every_group_under_its_name(groups, suffix, tmp_path):
    groups.write(tmp_path / f"all{suffix}")
    mesh = meshio.read(tmp_path / f"all{suffix}")
    triangles = mesh.cells_dict["triangle"]
    for name, density in groups.items():
        field = mesh.point_data[f"density_{name}"]
        assert areas(mesh.points, triangles) @ field[triangles].mean(axis=1) == pytest.approx(1)
        assert distance(field, density.pdf(mesh.points[:, :2])) < 0.01


def test_each_group_has_a_panel(groups):
    assert [ax.get_title() for ax in groups.plot()] == NAMES


def test_rows_with_no_group_are_counted():
    with pytest.warns(FemkdeWarning, match="200 rows with no group"):
        assert len(estimate_groups(FRAME.replace(NAMES[0], None), SQUARE, by="site", bandwidth=0.1)) == 2


@pytest.mark.parametrize(
    ("by", "cause"), [("animal", "no column 'animal'.*'site'"), ([1] * 549 + [2], "Group '2'.*too few")]
)
def test_unknown_columns_and_tiny_groups_are_named(by, cause):
    with pytest.raises(InputError, match=cause):
        estimate_groups(FRAME, SQUARE, by=by)
