"""Every example in the README and docs/ runs: `python` blocks, and `console` lines with a $."""

import re
import shlex

import pytest
from problems import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


QUICK = ("own-rule.md", "problem-file.md")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name not in QUICK))
        for page in PAGES
        if BLOCK.search(page.read_text())
    ],
)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for line in re.findall(r"^\$ jaxomni (.*)", code, re.MULTILINE):
            command, _, target = line.partition("  #")[0].partition(" > ")
            status, out, err = cli(*shlex.split(command))
            assert status == 0, f"{line}\n{err}"
            if target:
                (tmp_path / target.strip()).write_text(out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
