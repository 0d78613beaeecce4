"""The manual and the docstrings say what the product does."""

import doctest
import inspect
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import femkde
from femkde.cli.parser import build_parser

ROOT = Path(__file__).parents[1]
INTERFACE = (ROOT / "docs" / "interface.md").read_text()
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FUNCTIONS = [name for name in femkde.__all__ if inspect.isfunction(getattr(femkde, name))]
CALLABLES = [*FUNCTIONS, "Domain", "Domain.read", "Domain.rectangle", "Domain.ellipse", "sklearn.DiffusionDensity"]
RESULTS = {"density": femkde.Density, "groups": femkde.Groups, "series": femkde.Series, "risk": femkde.RelativeRisk}
NUMBER = r"\d[\d,]*(?:\.\d+)?"


def found(name):
    thing = femkde
    for part in name.split("."):
        thing = getattr(thing, part)
    return thing


def written(function):
    signature = inspect.signature(function)
    plain = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
    return str(inspect.Signature(plain)).replace("'", '"')


@pytest.mark.parametrize("name", [*CALLABLES, "Density"])
def test_each_public_function_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = vars(inspect.getmodule(found(name))) | {"femkde": femkde}
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(found(name)), names, name, None, None)
    result = doctest.DocTestRunner().run(test)
    assert result.attempted > 0 == result.failed


@pytest.mark.parametrize("name", CALLABLES)
def test_the_interface_page_has_the_true_signatures(name):
    assert f"femkde.{name}{written(found(name))}" in re.sub(r"\s+", " ", INTERFACE)


@pytest.mark.parametrize("name", RESULTS)
def test_the_interface_page_has_every_method_of_a_result(name):
    for member, method in vars(RESULTS[name]).items():
        if inspect.isfunction(method) and not member.startswith("_"):
            assert f"`{name}.{member}{written(method)}`" in INTERFACE


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere_and_commands_parse(page):
    text = page.read_text()
    for target in re.findall(r'(?:\]\(|src=")(?!http)([^)"]+)', text):
        path, _, anchor = target.partition("#")
        assert (linked := page.parent / path if path else page).exists()
        if anchor:
            assert anchor in [
                re.sub(r"[^\w -]", "", h).lower().replace(" ", "-")
                for h in re.findall(r"(?m)^#+ (.*)", linked.read_text())
            ]
    for line in re.findall(r"(?m)^(?:\$ )?femkde ((?:estimate|risk|mesh) .*)", text):
        assert build_parser().parse_args(shlex.split(line)).command


def test_the_tutorial_prints_what_it_shows(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    tutorial = (ROOT / "docs" / "tutorial.md").read_text()
    steps = re.findall(r"(?s)```console\n\$ femkde (.*?)\n(.*?)```", tutorial)
    assert len(steps) >= 3
    for line, shown in steps:
        command = [sys.executable, "-m", "femkde", *shlex.split(line)]
        printed = subprocess.run(
            command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=True
        )
        # The shares of the blend, and so their order, may differ a little between machines.
        ours, theirs = (re.sub(r"leans on .*", "", text) for text in (printed.stdout, shown))
        assert re.sub(NUMBER, "N", ours) == re.sub(NUMBER, "N", theirs)
        np.testing.assert_allclose(
            *([float(n.replace(",", "")) for n in re.findall(NUMBER, t)] for t in (ours, theirs)), rtol=0.05
        )
    assert all((tmp_path / name).exists() for name in re.findall(r"-o (\S+)", tutorial))
