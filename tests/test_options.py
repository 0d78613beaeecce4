"""Every option, with every estimator, either moves the result or is refused by name.

Both lists come from the declarations in `request.py`, so a new estimator or option joins by being declared. An option
is tried with its example, and any file or column that the example names must be in the `folder` below.
"""

import inspect
import json
import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import skfem
from oracles import pixels

import femkde
from femkde import Domain, FemkdeWarning, InputError
from femkde.cli import main
from femkde.request import DECLARATIONS, OPTIONS, flag_of

CORNER, SIDE = np.array([500_000, 5_000_000]), 10_000
OUTLINE = shapely.box(*CORNER, *(CORNER + SIDE))
PROBES = CORNER + SIDE * np.random.default_rng(1).uniform(0.05, 0.95, (40, 2))
STEPS = np.linspace(1200, SIDE, 45)  # of streets, which leave the first corner beyond their reach
STREETS = [CORNER + np.array([(0, y), (SIDE, y)]) for y in STEPS] + [CORNER + np.array([(SIDE, 0), (SIDE, SIDE)])]
SAMPLES = np.append(np.random.default_rng(2).beta(2, 4, 200), 1.1)
QUICK = {"mesh_size": "900m"}

PUBLIC = [getattr(femkde, name) for name in femkde.__all__]
ESTIMATORS = {function.__name__: function for function in PUBLIC if function in DECLARATIONS}
# Within `estimate`, these options lead to estimators of their own.
BRANCHES = [{"method": method} for method in OPTIONS["method"].choices[1:]]
BRANCHES += [{name: OPTIONS[name].example} for name in ("bandwidth", "pilot", "track")]
SETUPS = [(name, ()) for name in ESTIMATORS] + [("estimate", tuple(branch.items())) for branch in BRANCHES]


def table_of_fixes(seed):
    """A walk that spans a change of the clocks in Denver, with one fix outside the outline and one too soon."""
    rng = np.random.default_rng(seed)
    walk = np.zeros((160, 2))
    for k in range(1, len(walk)):
        walk[k] = 0.8 * walk[k - 1] + rng.normal(0, 900, 2)
    xy = CORNER + np.clip(walk + SIDE / 2, 300, SIDE - 300) + rng.uniform(-200, 200, walk.shape)
    xy[5] = CORNER - 50
    times = pd.date_range("2022-03-01", periods=len(xy), freq="6h").strftime("%d/%m/%Y %H:%M")
    columns = {"x": xy[:, 0], "y": xy[:, 1], "E2": xy[::-1, 0], "N2": xy[::-1, 1], "timestamp": times}
    columns["date"] = rng.permutation(times)  # events whose places do not change with time are quicker to fit
    columns["timestamp"] = np.where(times == "21/03/2022 00:00", "20/03/2022 18:01", times)
    columns |= {"count": rng.integers(1, 9, len(xy)), "mag": rng.uniform(1, 6, len(xy))}
    columns["price"] = np.sin(xy[:, 0] / 900) + rng.normal(0, 0.3, len(xy))
    return pd.DataFrame(columns | {"animal": np.where(np.arange(len(xy)) % 10, "fox", "owl")})


def write_shape(path, shape):
    crs = {"type": "name", "properties": {"name": "EPSG:32633"}}
    feature = {"type": "Feature", "properties": {}, "geometry": shape.__geo_interface__}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": [feature]}))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("options")
    for seed, name in enumerate(["points", "cases", "controls"]):
        table_of_fixes(seed).to_csv(folder / f"{name}.csv", index=False)
    people = CORNER + SIDE * pixels((0, 0, 1, 1), 12)
    counts = {"population": 50, "adults": 10 + np.arange(len(people))}
    pd.DataFrame({"x": people[:, 0], "y": people[:, 1], **counts}).to_csv(folder / "population.csv", index=False)
    write_shape(folder / "land.geojson", shapely.Point(CORNER + 8000).buffer(900, quad_segs=2))
    write_shape(folder / "fences.geojson", shapely.LineString(CORNER + np.array([(5000, 0), (5000, 7000)])))
    grid = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.02, 0, 14.9, 0, -0.02, 45.4), "width": 20, "height": 20}
    for name in ("slope", "population"):
        with rasterio.open(folder / f"{name}.tif", "w", count=1, dtype="float32", **grid) as raster:
            raster.write(np.tile(np.linspace(1, 4, 20, dtype="float32"), (1, 20, 1)))
    return folder


@pytest.fixture(autouse=True)
def in_folder(folder, monkeypatch, one_thread):
    monkeypatch.chdir(folder)


def call(name, options):
    """Call an estimator with an input for each of its positional arguments, and with any option that it requires."""
    parameters = inspect.signature(ESTIMATORS[name]).parameters
    inputs = {"domain": Domain(OUTLINE, "EPSG:32633"), "samples": SAMPLES, "bounds": (0, 1)}
    inputs["lines"] = Domain.network(STREETS, "EPSG:32633")
    if "bounds" in parameters:
        inputs["points"] = SAMPLES
    positional = [key for key, parameter in parameters.items() if parameter.kind != parameter.KEYWORD_ONLY]
    given = {key: inputs.get(key, f"{key}.csv") for key in positional}
    given |= {key: OPTIONS[key].example for key in DECLARATIONS[ESTIMATORS[name]].required if key in OPTIONS}
    given |= {key: value for key, value in QUICK.items() if key in parameters}
    return ESTIMATORS[name](**given | options)


def answers(result):
    """List what a result says of the map. The summary is left out, as it may merely repeat an option."""
    if isinstance(result, femkde.Groups | femkde.SeriesGroups):
        return [answer for of_group in result.values() for answer in answers(of_group)]
    if isinstance(result, femkde.Series):
        times = result.times
        return [str(times), result.summary()["time_zone"], *result.intensity(PROBES, times[1]), result.domain.crs]
    if isinstance(result, femkde.Density1D):
        return list(result.pdf(SAMPLES))
    if isinstance(result, float):
        return [result]
    field = next(getattr(result, name) for name in ("log_ratio", "value", "intensity") if hasattr(result, name))
    return [*np.nan_to_num(field(PROBES)), result.domain.crs]


@cache
def outcome(name, options):
    """Return the answers, or None if the call is refused, and all that it says in warnings and errors."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FemkdeWarning)
        try:
            return answers(call(name, dict(options))), [str(warning.message) for warning in caught]
        except InputError as error:
            return None, [str(error)]


def values_to_try(option):
    if option.is_switch:
        return [True]
    return [choice for choice in option.choices if choice != option.default] or [option.example]


def fate(setup, name, value):
    """Return whether the option "moves" the result, is "refused" by name, or is "ignored"."""
    estimator, branch = setup
    before, said_before = outcome(estimator, branch)
    assert before is not None, said_before
    after, said = outcome(estimator, (*branch, (name, value)))
    if after is not None and after != before:
        return "moves"
    news = [message for message in said if message not in said_before]
    return "refused" if any(re.search(rf"\b{name}\b", message) for message in news) else "ignored"


@pytest.mark.parametrize("setup", SETUPS, ids=lambda setup: "-".join([setup[0], *(str(pair[0]) for pair in setup[1])]))
def test_each_option_moves_the_result_or_is_refused_by_name(setup):
    estimator, branch = setup
    taken = DECLARATIONS[ESTIMATORS[estimator]].arguments
    in_use = [*dict(branch), *DECLARATIONS[ESTIMATORS[estimator]].required]
    ignored = []
    for name, option in OPTIONS.items():
        fates = {fate(setup, name, value) for value in values_to_try(option)} if name not in in_use else set()
        if fates == {"ignored"} or (name not in taken and fates != {"refused"}):
            ignored.append(name)
    assert not ignored


def test_every_public_function_that_estimates_is_declared():
    functions = {function.__name__ for function in PUBLIC if inspect.isfunction(function)}
    assert functions - set(ESTIMATORS) == {"read"}


def test_every_option_has_a_value_to_try():
    for name, option in OPTIONS.items():
        assert None not in values_to_try(option), name
        assert option.default not in values_to_try(option), name


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_mistyped_option_gives_one_kind_of_error(name):
    meant = DECLARATIONS[ESTIMATORS[name]].arguments[-1]
    with pytest.raises(TypeError, match=f"{name} has no option '{meant}s'. Did you mean '{meant}'") as caught:
        call(name, {f"{meant}s": 1})
    assert isinstance(caught.value, InputError)


def test_an_option_of_another_estimator_may_be_given_at_its_default():
    assert outcome("relative_risk", (("track", None), ("alpha", 0.5))) == outcome("relative_risk", ())


@pytest.mark.parametrize("name", ["estimate_groups", "estimate_over_time", "estimate_mean"])
def test_a_required_option_is_asked_for_by_name(name):
    with pytest.raises(InputError, match=rf"{name} needs (by|time|values) \(--"):
        ESTIMATORS[name]("points.csv")


def test_a_pilot_shapes_a_track():
    def east_share(**options):
        density = call("estimate", {"track": "timestamp", "outside": "drop", **options})
        return density.probability(shapely.box(*(CORNER + np.array([SIDE / 2, 0])), *(CORNER + SIDE)))

    with warnings.catch_warnings(action="ignore", category=FemkdeWarning):
        towards_east = east_share(pilot=lambda xy: np.exp((xy[:, 0] - CORNER[0]) / 500))
        assert towards_east > east_share() + 0.05


@pytest.mark.parametrize("points", ["points.csv", PROBES], ids=["file", "array"])
def test_a_layer_for_points_that_have_none_is_said_to_be_idle(points):
    with pytest.warns(FemkdeWarning, match=r"no layers, so points_layer \(--points-layer\) has no effect"):
        femkde.estimate(points, bandwidth=3000, mesh_size=1000, points_layer="nests")


def test_a_mesh_size_for_a_given_mesh_is_said_to_be_idle():
    with pytest.warns(FemkdeWarning, match=r"mesh_size \(--mesh-size\) has no effect"):
        femkde.estimate([(0.5, 0.5)], skfem.MeshTri().refined(3), bandwidth=0.3, mesh_size=0.01)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--period", "year"], "A single map takes no period (--period). It is for a series"),
        (["--by", "animal", "--steps", "3"], "A map of each group (--by) takes no steps (--steps)"),
        (["--time", "date", "--track", "date"], "A series (--time) takes no track (--track)"),
    ],
)
def test_the_command_refuses_as_the_functions_do(flags, message, capsys):
    assert main(["estimate", "points.csv", *flags]) == 2
    assert message in capsys.readouterr().err


def test_no_output_replaces_the_file_of_an_option(capsys):
    for name in [name for name, option in OPTIONS.items() if option.names_a_file]:
        file = OPTIONS[name].example
        assert main(["estimate", "points.csv", flag_of(name), file, "-o", file]) == 2
        assert "is also an input" in capsys.readouterr().err


def test_the_estimator_of_scikit_learn_has_each_option_that_is_not_about_a_table():
    of_tables = {"x", "y", "points_layer", "points_where", "points_crs", "weights", "track", "date_order", "time_zone"}
    of_tables |= {"max_speed", "z"}
    parameters = inspect.signature(femkde.estimate).parameters
    expected = {name: parameters[name].default for name in parameters.keys() - of_tables - {"points"}}
    assert femkde.sklearn.DiffusionDensity().get_params() == expected


def test_the_signature_names_the_types_by_their_aliases():
    assert inspect.signature(femkde.estimate).parameters["exclude"].annotation == "ShapesLike | None"


def test_no_message_advises_an_option_that_the_function_lacks():
    _, (on_zone,) = outcome("relative_risk", (("time_zone", "UTC"),))
    assert on_zone.endswith("a series or a condition. Leave it out.")
    with pytest.raises(InputError, match="outside the domain") as caught:
        femkde.isj_bandwidth(PROBES, (*CORNER, *(CORNER + 0.6 * SIDE)))
    assert "--" not in str(caught.value)
    with pytest.raises(InputError, match="at takes a length, not the rule 'auto'"):
        femkde.estimate(PROBES, bandwidth=2000, mesh_size=900).at("auto")


def test_a_mistyped_flag_gets_a_suggestion(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["estimate", "points.csv", "--bandwith", "1km"])
    assert "(did you mean --bandwidth?). See 'femkde estimate --help'" in capsys.readouterr().err


def test_the_mesh_command_advises_its_own_flag(capsys):
    assert main(["mesh", "land.geojson", "--size", "0.01"]) == 2
    assert "Give a larger size (--size)" in capsys.readouterr().err
