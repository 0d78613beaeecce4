"""The manual and the docstrings say what the product does."""

import doctest
import inspect
import re
import shlex
from collections.abc import Mapping
from operator import attrgetter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import femkde
from femkde.cli import main
from femkde.cli.parser import build_parser

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
FUNCTIONS = [name for name in femkde.__all__ if inspect.isfunction(getattr(femkde, name))]
DOMAINS = ["Domain", "Domain.read", "Domain.rectangle", "Domain.ellipse", "Domain.globe", "Domain.network"]
CALLABLES = [*FUNCTIONS, *DOMAINS, "sklearn.DiffusionDensity"]
NUMBER = r"\d+(?:,\d{3})*(?:\.\d+)?"

# The public classes, by the name that the interface page gives to an instance, as in `density.pdf(xy)`.
CLASSES = {
    "domain": femkde.Domain,
    "density": femkde.Density,
    "groups": femkde.Groups,
    "series": femkde.Series,
    "rate": femkde.Rate,
    "mean": femkde.Mean,
    "risk": femkde.RelativeRisk,
    "cluster": femkde.Cluster,
    "line": femkde.Density1D,
}


def text_of(page):
    return page.read_text(encoding="utf-8")


def on_one_line(text):
    return " ".join(text.split())


def numbers_in(text):
    return [float(number.replace(",", "")) for number in re.findall(NUMBER, text)]


def signature_of(function):
    """Return the signature as the interface page writes it: with no types and no `self`."""
    parameters = inspect.signature(function).parameters.values()
    untyped = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(untyped)).replace("'", '"')


def arguments_in(signature):
    """Return the positional arguments in their order, and the set of keywords, each with its default."""
    positional, _, keywords = signature[1:-1].partition(", *, ")
    return SimpleNamespace(positional=positional, keywords=set(keywords.split(", ")) - {"**options"})


INTERFACE = on_one_line(text_of(DOCS / "interface.md"))


@pytest.mark.parametrize("name", [*CALLABLES, "Density"])
def test_each_public_function_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    function = attrgetter(name)(femkde)
    variables = vars(inspect.getmodule(function)) | {"femkde": femkde}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(function), variables, name, None, None)
    result = doctest.DocTestRunner().run(example)
    assert result.attempted > 0
    assert result.failed == 0


@pytest.mark.parametrize("name", CALLABLES)
def test_the_interface_page_has_the_true_signatures(name):
    """Keywords may stand in any order, and `**options` stands for further ones of `estimate`."""
    written = re.search(rf"femkde\.{name}(\((?:[^()]|\([^()]*\))*\))", INTERFACE)[1]
    documented = arguments_in(written)
    true = arguments_in(signature_of(attrgetter(name)(femkde)))
    assert documented.positional == true.positional
    further = arguments_in(signature_of(femkde.estimate)).keywords if "**options" in written else set()
    assert documented.keywords <= true.keywords <= documented.keywords | further


@pytest.mark.parametrize("name", CLASSES)
def test_the_interface_page_has_the_true_signatures_of_methods(name):
    for member, method in inspect.getmembers(CLASSES[name], inspect.isfunction):
        is_from_mapping = method is getattr(Mapping, member, None)
        if not member.startswith("_") and not is_from_mapping:
            assert f"`{name}.{member}{signature_of(method)}`" in INTERFACE


@pytest.fixture(scope="module")
def instances():
    """An instance of each public class, as some members exist only on instances."""
    domain = femkde.Domain.rectangle(0, 0, 1, 1)
    points = np.random.default_rng(0).random((20, 2))
    kernel = {"bandwidth": 0.3, "mesh_size": 0.1}
    return {
        "domain": domain,
        "density": femkde.estimate(points, domain, **kernel),
        "groups": femkde.estimate_groups(points, domain, by=["a", "b"] * 10, **kernel),
        "series": femkde.estimate_over_time(points, domain, time=np.arange(20), time_bandwidth=5, **kernel),
        "risk": femkde.relative_risk(points[:10], points[10:], domain, **kernel),
        "rate": femkde.estimate_rate(points[:5], points, domain, **kernel),
        "mean": femkde.estimate_mean(points, domain, values=points[:, 0], **kernel),
        "cluster": femkde.Cluster(domain.shape, 9, 3, 0.01, 4, "high"),
        "line": femkde.estimate_1d(points[:, 0], bandwidth=0.3),
    }


@pytest.mark.parametrize("name", CLASSES)
def test_the_public_members_are_exactly_the_documented_ones(name, instances):
    of_instance = re.findall(rf"`{name}\.(\w+)", INTERFACE)
    of_class = re.findall(rf"femkde\.{CLASSES[name].__name__}\.(\w+)", INTERFACE)
    public = {member for member in dir(instances[name]) if not member.startswith("_")}
    assert public == {*of_instance, *of_class}


@pytest.mark.parametrize("name", ["density", "groups", "series", "rate", "mean", "risk"])
def test_a_result_gives_its_domain_as_the_public_class(name, instances):
    result = instances["groups"]["a"] if name == "groups" else instances[name]
    assert isinstance(result.domain, femkde.Domain)


def anchors_of(page):
    """Return the anchors that GitHub gives to the headings of a page."""
    headings = re.findall(r"(?m)^#+ (.*)", text_of(page))
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target in re.findall(r'(?:\]\(|src=")(?!http)([^)"]+)', text_of(page)):
        path, _, anchor = target.partition("#")
        linked = page.parent / path if path else page
        assert linked.exists()
        if anchor:
            assert anchor in anchors_of(linked)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_commands_parse(page):
    for line in re.findall(r"(?m)^(?:\$ )?femkde ((?:estimate|rate|mean|risk|mesh) .*)", text_of(page)):
        assert build_parser().parse_args(shlex.split(line)).command


TUTORIAL = text_of(DOCS / "tutorial.md")
TUTORIAL_STEPS = re.findall(r"(?s)```console\n\$ femkde (.*?)\n(.*?)```", TUTORIAL)


def test_every_command_of_the_tutorial_is_run():
    assert len(TUTORIAL_STEPS) == TUTORIAL.count("$ femkde") >= 3


def without_blend_weights(summary):
    """The weights of the blend, and so their order, may differ a little between machines."""
    return re.sub(r"(?m)^blend .*", "blend", summary)


@pytest.mark.parametrize(("line", "shown"), TUTORIAL_STEPS, ids=range(len(TUTORIAL_STEPS)))
def test_the_tutorial_prints_what_it_shows(line, shown, tmp_path, monkeypatch, capsys):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(line)) == 0

    streams = capsys.readouterr()
    printed = without_blend_weights(streams.err + streams.out)  # the warnings come before the summary
    shown = without_blend_weights(shown)
    assert re.sub(NUMBER, "N", printed) == re.sub(NUMBER, "N", shown)
    np.testing.assert_allclose(numbers_in(printed), numbers_in(shown), rtol=0.05)
    for name in re.findall(r"-o (\S+)", line):
        assert (tmp_path / name).exists()


def section_of(page, heading):
    """Return the text under a heading of the second level."""
    return text_of(page).split(f"\n## {heading}\n")[1].split("\n## ")[0]


def table_of(page, heading):
    """Return the rows of the table under a heading, each as a dict by the names of the columns."""
    lines = [line for line in section_of(DOCS / page, heading).splitlines() if line.startswith("|")]
    header, _rule, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return [dict(zip(header, row, strict=True)) for row in rows]


def row_with(table, *cells):
    """Return the one row that has all these cells."""
    (row,) = (row for row in table if set(cells) <= set(row.values()))
    return row


def figures_of_accuracy():
    peers = table_of("accuracy.md", "Against other tools")
    cases = [row for row in peers if row["N"]]
    lost = [row for row in cases if float(row["default"]) > 1]
    lost_to_mgcv = [row for row in lost if row["Best peer"].startswith("mgcv")]
    assert lost == lost_to_mgcv, "the README names no other winner"
    rivals = re.search(r"errors of (\d+) estimators", on_one_line(text_of(DOCS / "accuracy.md")))

    real = table_of("accuracy.md", "On real data")
    gains = [float(row["Gain"]) for row in real if row["Set"] != "mean"]
    diffusion = [float(row["diffusion"]) for row in table_of("accuracy.md", "Unseen scenarios") if row["N"]]
    return {
        "the best of # estimators": [int(rivals[1])],
        "Over # test cases": [len(cases)],
        "its error is # times theirs": [float(row_with(peers, "geometric mean")["default"])],
        "loses # cases to mgcv, by up to # times": [len(lost), float(row_with(peers, "worst")["default"])],
        "On # real data sets": [len(gains)],
        "held-out points #% better": [100 * float(row_with(real, "mean")["Gain"])],
        "loses on # of them": [sum(gain < 0 for gain in gains)],
        "loses # of # unseen cases": [sum(ratio < 1 for ratio in diffusion), len(diffusion)],
        "up to # times the error": [1 / min(diffusion)],
    }


def figures_of_performance():
    speeds = table_of("performance.md", "From Python")
    spatstat = row_with(speeds, "nbfires, defaults", "spatstat `bw.ppl`, `densityHeat`, 512 pixels")
    kde_diffusion = row_with(speeds, "nbfires, defaults", "KDE-diffusion, 512 cells")
    fires = re.search(rf"({NUMBER}) forest fires", on_one_line(text_of(DOCS / "performance.md")))

    growth = table_of("performance.md", "Growth")
    parquet = row_with(growth, "10,000,000 rows of parquet")
    csv = row_with(growth, "10,000,000 rows of csv")
    return {
        "On # forest fires": numbers_in(fires[1]),
        "# times faster than spatstat": [1 / float(spatstat["Ours over theirs"])],
        "# times faster than femkde": [float(kde_diffusion["Ours over theirs"])],
        "# million rows": [numbers_in(parquet["Input"])[0] / 1e6],
        "# seconds from Parquet and # from CSV": [float(parquet["Seconds"]), float(csv["Seconds"])],
        "about # GB": [max(float(parquet["Peak MB"]), float(csv["Peak MB"])) / 1000],
    }


def figures_of_limits():
    nodes = row_with(table_of("limits.md", "Refused"), "Nodes of a mesh")
    return {"at most # million nodes": [numbers_in(nodes["Limit"])[0] / 1e6]}


def test_each_figure_in_the_readme_is_that_of_its_page_rounded():
    """Each key is a phrase of the README, with # for a number. Its value holds what the pages give for them."""
    figures = figures_of_accuracy() | figures_of_performance() | figures_of_limits()
    unchecked = on_one_line(section_of(ROOT / "README.md", "What to expect"))
    for phrase, on_page in figures.items():
        pattern = f"({NUMBER})".join(re.escape(words) for words in phrase.split("#"))
        match = re.search(pattern, unchecked)
        assert match, f"The README lacks {phrase!r}."
        for written, value in zip(match.groups(), on_page, strict=True):
            decimals = len(written.partition(".")[2])
            assert numbers_in(written)[0] == pytest.approx(value, abs=0.5001 * 10**-decimals), phrase
        unchecked = unchecked.replace(match[0], "")
    assert numbers_in(unchecked) == [], "The README has figures that are checked against no page."
