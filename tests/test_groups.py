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


def test_an_unknown_column_is_named():
    with pytest.raises(InputError, match="no column 'animal'.*'site'"):
        estimate_groups(FRAME, SQUARE, by="animal")


@pytest.mark.parametrize("place", [(0.5, 0.5), (3, 3)])
def test_a_group_that_is_tiny_or_outside_is_skipped(place):
    with pytest.warns(FemkdeWarning, match="Group '2'.*skipped"):
        assert list(estimate_groups(np.vstack([blob(99), place]), SQUARE, by=[1] * 99 + [2])) == ["1"]


@pytest.mark.parametrize("spelling", ["NA", "n/a", "NULL", "NaN", "__HIVE_DEFAULT_PARTITION__"])
def test_a_missing_group_is_missing_in_every_spelling(spelling):
    with pytest.warns(FemkdeWarning, match=f"200 rows with no group.*{spelling}"):
        assert list(estimate_groups(FRAME.replace(NAMES[0], spelling), SQUARE, by="site", bandwidth=0.1)) == NAMES[1:]


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        (pd.PeriodIndex(["2020-01", "2020-02"] * 20, freq="M"), ["2020-01", "2020-02"]),
        (pd.cut([1, 7] * 20, [0, 5, 10]), ["(0, 5]", "(5, 10]"]),
        (pd.Categorical(["b", "a"] * 20), ["a", "b"]),
    ],
)
def test_pandas_labels_are_kept(labels, names, tmp_path):
    frame = FRAME[:40].assign(site=labels)
    assert list(estimate_groups(frame, SQUARE, by="site", bandwidth=0.1)) == names
    estimate(frame, SQUARE, bandwidth=0.1).write(tmp_path / "rows.csv")
    assert sorted(set(pd.read_csv(tmp_path / "rows.csv")["site"])) == names


def test_groups_that_spill_to_disk_give_the_same_densities(groups, monkeypatch):
    monkeypatch.setattr("femkde.tables.split.HELD_ROWS", 10)
    for name, density in estimate_groups(FRAME, SQUARE, by="site").items():
        np.testing.assert_allclose(density.values, groups[name].values, atol=1e-9)
