"""Every example in the README, the pages and the docstrings runs."""

import doctest
import inspect
import re

import pytest
from pages import BLOCK, run_page
from problems import ROOT

import jaxomni as jo

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FUNCTIONS = [name for name in jo.__all__ if inspect.isfunction(getattr(jo, name))]


def marks_of(page):
    # CI runs the tutorials on the wheel.
    if page.name.startswith("tutorial-"):
        return [pytest.mark.slow, pytest.mark.long]
    return [] if page.name == "problem-file.md" else [pytest.mark.slow]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=marks_of(page))
        for page in PAGES
        if BLOCK.search(page.read_text())
    ],
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_has_every_argument_the_result_and_an_example(name):
    text = inspect.getdoc(function := getattr(jo, name))
    arguments, _, rest = text.partition("Args:")[2].partition("Returns:")
    described = re.findall(r"^    (\w+): ", arguments, re.MULTILINE)
    assert described == list(inspect.signature(function).parameters)
    assert f"jo.{name}(" in rest or f"(jo.{name})" in rest


@pytest.mark.slow
@pytest.mark.parametrize("name", [*FUNCTIONS, "Problem"])
def test_a_docstrings_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(getattr(jo, name).__doc__, {}, name, None, 0)
    assert doctest.DocTestRunner().run(example) == (0, len(example.examples))
