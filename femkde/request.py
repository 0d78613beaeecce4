"""Every option of the estimators, declared once.

The public functions, their signatures and docstrings, the command's flags and the refusals of options all follow from
the declarations here. To add an option, declare it in the narrowest group that should take it, and read it from the
`Request` where it acts. Nothing numerical is imported here, so the command's help comes at once.
"""

from __future__ import annotations

import ast
import difflib
import functools
import inspect
import textwrap
from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, ParamSpec, TypedDict, TypeVar, cast, get_args, get_type_hints

from femkde.base.aliases import (
    Bandwidth,
    Column,
    Conditions,
    Covariate,
    CrsLike,
    Duration,
    Length,
    ShapesLike,
    Speed,
    Zone,
)
from femkde.base.row_labels import row_labels_of, warn_if_reordered
from femkde.errors import InputError, OptionError, sentences, without_options

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

REQUIRED: Any = inspect.Parameter.empty  # the default of an option that must be given
COLUMNS_OF_POINTS = "weights", "by", "values", "time", "track"  # the options that may hold a value for each point
FOR_A_SERIES = "It is for a series. Name the column of times with time (--time)."
FOR_A_RATE = "It is for a rate, which estimate_rate (femkde rate) gives."


@dataclass(frozen=True)
class Option:
    """The declaration of one option. Its flag has the same name, with hyphens."""

    meaning: str  # a phrase for docstrings and for the command's help
    _: KW_ONLY
    section: str  # of the command's help
    default: Any = None
    example: Any = None  # a value other than the default. The help shows it, and the tests try it on every estimator
    placeholder: str | None = None  # what stands for the value in the command's help
    choices: tuple[str, ...] = ()
    number: type | None = None  # float or int, if the flag's text is a plain number
    repeatable: bool = False  # whether the flag may be given several times
    elsewhere: str = "Leave it out."  # what an estimator that does not take it advises

    @property
    def is_switch(self) -> bool:
        """Whether the option is either on or off, so that its flag takes no value."""
        return self.default is False

    @property
    def names_a_file(self) -> bool:
        """Whether the flag's value is a file to read, which no output may then replace."""
        return self.placeholder in ("FILE", "RASTER")

    @property
    def described(self) -> str:
        """The meaning, with the choices or the example."""
        if self.choices:
            return f"{self.meaning}: {', '.join(self.choices)}"
        if self.example is not None:
            return f"{self.meaning} (such as {self.example})"
        return self.meaning


class CommonOptions(TypedDict, total=False):
    """The options that every estimator on a domain takes."""

    bandwidth: Annotated[
        Bandwidth,
        Option(
            "auto, isj, cv, a pair hx,hy, or the kernel's standard deviation",
            section="smoothing",
            default="auto",
            example="2km",
            placeholder="B",
        ),
    ]
    adjust: Annotated[
        float,
        Option(
            "a factor on the bandwidth", section="smoothing", default=1.0, example=1.5, placeholder="F", number=float
        ),
    ]
    mesh_size: Annotated[
        Length | None,
        Option(
            "the edge of an even mesh, in place of one that follows the points",
            section="smoothing",
            example="400m",
            placeholder="H",
        ),
    ]
    crs: Annotated[
        CrsLike | None,
        Option(
            "the outline's coordinate system, or planar for none",
            section="domain",
            example="EPSG:25833",
            placeholder="CRS",
        ),
    ]
    exclude: Annotated[
        ShapesLike | None,
        Option(
            "polygons to cut out of the domain",
            section="domain",
            example="land.geojson",
            placeholder="FILE",
            repeatable=True,
        ),
    ]
    barriers: Annotated[
        ShapesLike | None,
        Option(
            "lines that no mass crosses",
            section="domain",
            example="fences.geojson",
            placeholder="FILE",
            repeatable=True,
        ),
    ]
    friction: Annotated[
        Covariate | None,
        Option(
            "how many times as far a step counts in each place",
            section="domain",
            example="slope.tif",
            placeholder="RASTER",
        ),
    ]
    points_crs: Annotated[
        CrsLike | None,
        Option(
            "the points' system, if it is not the outline's", section="points", example="EPSG:23033", placeholder="CRS"
        ),
    ]
    points_where: Annotated[
        Conditions | None,
        Option(
            "the rows to use, by = != < <= > or >=",
            section="points",
            example="mag>=2.5",
            placeholder="NAME=VALUE",
            repeatable=True,
        ),
    ]
    outside: Annotated[
        str,
        Option(
            "what to do with points outside the domain",
            section="points",
            default="warn",
            choices=("warn", "drop", "snap", "error"),
        ),
    ]
    max_distance: Annotated[
        Length | None,
        Option(
            "how far a point may be from a network or a surface before it is outside",
            section="points",
            example="2m",
            placeholder="D",
        ),
    ]
    date_order: Annotated[
        str | None, Option("the order of ambiguous dates", section="points", choices=("dmy", "mdy", "ymd"))
    ]
    time_zone: Annotated[
        Zone | None,
        Option(
            "the clock of labels and periods, and of times with no zone",
            section="points",
            example="America/Denver",
            placeholder="ZONE",
        ),
    ]


class WeightOptions(TypedDict, total=False):
    """The option that lets a row count for more or less than one point."""

    weights: Annotated[
        Column | None, Option("the weight of each point", section="points", example="count", placeholder="COL")
    ]


class ColumnOptions(TypedDict, total=False):
    """The options that say where one table keeps its coordinates."""

    x: Annotated[
        str | None,
        Option(
            "the column of x or longitude, if its name is unusual", section="points", example="E2", placeholder="COL"
        ),
    ]
    y: Annotated[str | None, Option("the column of y or latitude", section="points", example="N2", placeholder="COL")]
    z: Annotated[
        str | None,
        Option("the column of z, for a mesh in three dimensions", section="points", example="H2", placeholder="COL"),
    ]
    points_layer: Annotated[
        str | None,
        Option("the layer or the sheet that holds the points", section="points", example="nests", placeholder="NAME"),
    ]


class RiskOptions(CommonOptions, WeightOptions):
    """The options of `relative_risk`."""


class TableOptions(CommonOptions, ColumnOptions, WeightOptions):
    """The options of every estimator that reads one table of points."""


class MapOptions(TableOptions, total=False):
    """The options of every estimator that gives densities."""

    method: Annotated[
        str,
        Option(
            "heat has one width, diffusion adapts, auto blends",
            section="smoothing",
            default="auto",
            choices=("auto", "heat", "diffusion"),
        ),
    ]
    alpha: Annotated[
        float,
        Option(
            "how the diffusion adapts, from 0 for Abramson to 1 for sharpening",
            section="smoothing",
            default=0.5,
            example=0.2,
            placeholder="A",
            number=float,
        ),
    ]
    pilot: Annotated[
        Covariate | None,
        Option("a map to smooth towards", section="smoothing", example="population.tif", placeholder="RASTER"),
    ]
    pilot_counts: Annotated[
        bool, Option("the pilot's raster holds counts per cell, not a density", section="smoothing", default=False)
    ]


class DensityOptions(MapOptions, total=False):
    """The options of `estimate`."""

    track: Annotated[
        Column | None,
        Option(
            "the times, if the rows are fixes of a moving animal",
            section="time",
            example="timestamp",
            placeholder="COL",
        ),
    ]
    max_speed: Annotated[
        Speed | None,
        Option(
            "the animal's top speed, to leave out fixes that it could not reach; inf keeps every fix",
            section="time",
            example="10km/h",
            placeholder="SPEED",
            elsewhere="It is for the track of an animal. Leave it out.",
        ),
    ]


class GroupOptions(DensityOptions):
    """The options of `estimate_groups`."""

    by: Annotated[
        Column,
        Option(
            "the labels, for one density of each group",
            section="points",
            default=REQUIRED,
            example="animal",
            placeholder="COL",
        ),
    ]


class FrameOptions(TypedDict, total=False):
    """The options that shape the frames of a series."""

    time_bandwidth: Annotated[
        Duration,
        Option(
            "the kernel's standard deviation in time",
            section="time",
            default="auto",
            example="30d",
            placeholder="B",
            elsewhere=FOR_A_SERIES,
        ),
    ]
    period: Annotated[
        Duration | None,
        Option(
            "a year, week, day or length of time to fold all cycles on",
            section="time",
            example="week",
            placeholder="P",
            elsewhere=FOR_A_SERIES,
        ),
    ]
    steps: Annotated[
        int | str | None,
        Option(
            "the number of frames, by default 24, or one for each year, quarter, month, week, day or hour",
            section="time",
            example=12,
            placeholder="N",
            elsewhere=FOR_A_SERIES,
        ),
    ]


class AnyGroupOptions(TypedDict, total=False):
    """The option for groups, where it may be left out."""

    by: Annotated[
        Column | None,
        Option("the labels, for a result of each group", section="points", example="animal", placeholder="COL"),
    ]


class OneSeriesOptions(MapOptions, FrameOptions):
    """The options of one series."""

    time: Annotated[
        Column,
        Option(
            "the times of the events, or their parts as A,B,C, for maps that change",
            section="time",
            default=REQUIRED,
            example="date",
            placeholder="COL",
        ),
    ]


class SeriesOptions(OneSeriesOptions, AnyGroupOptions):
    """The options of `estimate_over_time`."""


class PopulationOptions(TypedDict, total=False):
    """The option that gives a rate its population."""

    population_column: Annotated[
        Column | None,
        Option(
            "the population's column of counts, if its name is unusual; on a network, that of its traffic",
            section="population",
            example="adults",
            placeholder="COL",
            elsewhere=FOR_A_RATE,
        ),
    ]


class NetworkOptions(MapOptions, PopulationOptions, AnyGroupOptions):
    """The options of `estimate_on_network`."""


class RateOptions(TableOptions, PopulationOptions, total=False):
    """The options of `estimate_rate`."""

    population_layer: Annotated[
        str | None,
        Option(
            "the layer or the sheet that holds the population",
            section="population",
            example="wards",
            placeholder="NAME",
            elsewhere=FOR_A_RATE,
        ),
    ]


class MeanOptions(TableOptions):
    """The options of `estimate_mean`."""

    values: Annotated[
        Column,
        Option(
            "the numbers to take the mean of",
            section="points",
            default=REQUIRED,
            example="price",
            placeholder="COL",
            elsewhere="It is for a local mean, which estimate_mean (femkde mean) gives.",
        ),
    ]


class EstimateOptions(GroupOptions, OneSeriesOptions):
    """The options of `femkde estimate`, which gives a density, groups or a series."""


class Request(EstimateOptions, RateOptions, MeanOptions):
    """All the options with their values. Those that the estimator does not take have their defaults, or None."""


def options_in(group: type) -> dict[str, Option]:
    """Return the declarations of a group of options, by name."""
    hints = get_type_hints(group, include_extras=True)
    options = {}
    for name, annotated in hints.items():
        _type, options[name] = get_args(annotated)
    return options


OPTIONS = options_in(Request)


def flag_of(name: str) -> str:
    """Return the command's flag for an option."""
    return "--" + name.replace("_", "-")


def request_for(options: Mapping[str, Any]) -> Request:
    """Fill in the defaults of the options that are not given, and refuse a value that is not among the choices."""
    request = {}
    for name, option in OPTIONS.items():
        default = None if option.default is REQUIRED else option.default
        value = options.get(name, default)
        is_a_choice = isinstance(value, str) and value in option.choices
        if option.choices and value is not default and not is_a_choice:
            raise InputError(f"{name} must be one of {', '.join(option.choices)}, not {value!r}.")
        request[name] = value
    return cast(Request, request)


def is_default(name: str, value: Any) -> bool:
    """Return whether giving this value for a declared option is the same as leaving the option out."""
    default = OPTIONS[name].default
    if default is None or default is REQUIRED:
        return value is None
    return isinstance(value, str | int | float) and value == default


def refuse_unknown(taker: str, given: Collection[str], known: Collection[str]) -> None:
    """Refuse the first of the `given` names that is not `known`, and suggest the one that was probably meant."""
    for name in given:
        if name not in known:
            similar = difflib.get_close_matches(name, known, n=1)
            guess = f"Did you mean {similar[0]!r}?" if similar else ""
            raise OptionError(sentences(f"{taker} has no option {name!r}.", guess, f"It takes {', '.join(known)}."))


@dataclass(frozen=True)
class Declaration:
    """The names of an estimator's `arguments`, and what to do in place of some options that it refuses."""

    name: str
    arguments: tuple[str, ...]
    required: frozenset[str]  # the options among those that have no default
    cures: Mapping[str, str]

    def check(self, given: Mapping[str, Any], taker: str | None = None) -> None:
        """Refuse by name a keyword that is mistyped, that belongs to another estimator, or that is missing.

        The command has no names of functions, so it says what it makes as the `taker`.
        """
        taker = taker or self.name
        refuse_unknown(taker, [name for name in given if name not in OPTIONS], self.arguments)
        for name, option in OPTIONS.items():
            is_given = name in given and not is_default(name, given[name])
            if is_given and name not in self.arguments:
                cure = self.cures.get(name, option.elsewhere)
                raise OptionError(f"{taker} takes no {name} ({flag_of(name)}). {cure}")
            if not is_given and name in self.required:
                cure = "Give a column's name, or one value for each point."
                raise OptionError(f"{taker} needs {name} ({flag_of(name)}). {cure}")


DECLARATIONS: dict[Callable[..., Any], Declaration] = {}  # of each estimator that has been imported


def estimator(**cures: str) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """Make a function a public estimator, which refuses by name every option that it does not declare.

    It declares a group of options as `**options: Unpack[Group]`, or single ones as keyword arguments. Its signature
    and its docstring then list them all, and no message advises an option that it lacks. `cures` say what to do in
    place of an option that it refuses.
    """

    def decorate(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        group = _group_of(function)
        signature = _spelled_out(function, group)
        required = frozenset(name for name, parameter in signature.parameters.items() if parameter.default is REQUIRED)
        declaration = Declaration(function.__name__, tuple(signature.parameters), required, cures)
        absent = [name for name in OPTIONS if name not in declaration.arguments]

        @functools.wraps(function)
        def checked(*args: Any, **given: Any) -> Returned:
            declaration.check(given)
            taken = {name: value for name, value in given.items() if name not in absent}
            _warn_of_reordered_columns(args[0] if args else given.get(declaration.arguments[0]), taken)
            with without_options(*absent):
                return function(*args, **taken)

        checked.__signature__ = signature  # type: ignore[attr-defined]
        if group is not None and function.__doc__:
            checked.__doc__ = inspect.cleandoc(function.__doc__) + "\n\n" + _listing(group)
        DECLARATIONS[checked] = declaration
        return checked

    return decorate


def _warn_of_reordered_columns(points: Any, options: Mapping[str, Any]) -> None:
    """Warn of each column for the points that pandas would match with their rows in another order."""
    for name in COLUMNS_OF_POINTS:
        warn_if_reordered(options.get(name), row_labels_of(points), name)


def _group_of(function: Callable[..., Any]) -> type | None:
    """Return the group that the function declares as `**options: Unpack[Group]`, or None."""
    unpacked = get_type_hints(function).get("options")
    if unpacked is None:
        return None
    (group,) = get_args(unpacked)
    return group


def _spelled_out(function: Callable[..., Any], group: type | None) -> inspect.Signature:
    """Return the function's signature, with each option of the group in place of `**options`."""
    signature = inspect.signature(function)
    if group is None:
        return signature
    parameters = [parameter for parameter in signature.parameters.values() if parameter.name != "options"]
    for name, option in options_in(group).items():
        keyword = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option.default)
        parameters.append(keyword.replace(annotation=_type_as_written(group, name)))
    return signature.replace(parameters=parameters)


def _type_as_written(group: type, name: str) -> str:
    """Return the type in an option's declaration by its alias. Spelled out, some would fill a screen of `help`."""
    source = group.__annotations__[name].__forward_arg__  # the text "Annotated[TYPE, Option(...)]"
    annotated = ast.parse(source, mode="eval").body
    type_as_written, _option = annotated.slice.elts
    return ast.unparse(type_as_written)


def _listing(group: type) -> str:
    """Return the part of a docstring that explains each option of the group."""
    lines = ["Options:"]
    for name, option in options_in(group).items():
        text = f"{name}: {option.described}."
        lines += textwrap.wrap(text, 100, initial_indent="    ", subsequent_indent="        ")
    return "\n".join(lines)
