import csv
import functools
import html
import json
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from histories import SETTINGS, frame, generated
from matplotlib.figure import Figure
from problems import random_problem, random_solution

import jaxomni as jo
from jaxomni.report.style import as_svg, literal

HOSTILE = "=1+1<script>alert(1)</script>$\\x$"
BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)


@functools.cache
def result_of(command):
    if command == "run":
        return jo.run(random_problem(1), paths=2048)
    if command == "compare":
        rules = {HOSTILE: jo.normal_safety_stock(random_problem(1))}
        return jo.compare(random_problem(1), rules, distributions=["default"], paths=512)
    sales = frame(generated(60)).assign(sku=HOSTILE)
    return jo.plan(sales, SETTINGS) if command == "plan" else jo.backtest(sales, SETTINGS, 3)


@pytest.mark.parametrize(
    ("command", "pictures"), [("run", 7), ("plan", 3), ("backtest", 1), ("compare", 2)]
)
@pytest.mark.slow
def test_reports(command, pictures, tmp_path):
    result = result_of(command)
    page = jo.write_report(result, tmp_path).read_text()
    assert page.count('src="data:image/svg') == page.count("src=") == pictures
    assert not re.search("<script|href=|url\\(", page)
    assert (html.escape(HOSTILE) in page) == (command != "run")
    assert f"jaxomni {jo.__version__}" in page
    assert json.loads((tmp_path / f"{command}.json").read_text()).keys() == result.to_dict().keys()
    cells = [
        c
        for path in tmp_path.glob("*.csv")
        for row in csv.reader(path.read_text().splitlines())
        for c in row
    ]
    assert cells
    assert not any(cell.startswith("=") for cell in cells)
    assert (f"'{HOSTILE}" in cells) == (command == "compare")


@pytest.mark.filterwarnings("error:Glyph")
def test_names_in_any_script_stay_text_in_a_picture():
    figure = Figure()
    figure.subplots().set_title(literal("東京店\x0bالقاهرة <b>$1$"))
    picture = as_svg(figure)
    assert "東京店 القاهرة <b>$1$" in ElementTree.fromstring(picture).itertext()
    assert picture == as_svg(figure)


def test_a_lone_rule_is_set_against_nothing():
    result = jo.compare(random_problem(1), distributions=["default"], baselines=False, paths=512)
    assert "Mean cost" in result._repr_html_() and "Against" not in result._repr_html_()


@pytest.mark.slow
def test_results_in_a_notebook():
    run = result_of("run")
    parts = run.solution, run.simulation, run.hindsight, run.sensitivities, run.training
    for result in (run, *parts, result_of("plan"), result_of("plan").fit, result_of("compare")):
        assert len(result.to_frame()) > 0
        assert "<table>" in result._repr_html_()
        assert "<script" not in result._repr_html_()
    assert run.simulation.to_frame()["fill_rate_store"][0] == run.simulation.fill_rate["store"]


@pytest.mark.slow
def test_plots_are_figures_with_named_axes():
    run = result_of("run")
    figures = jo.plot_training(run.training), jo.plot_rule(random_solution(1)), jo.plot_tornado(run)
    for figure in (*figures, jo.plot_cost_distribution(run.simulation), jo.plot_fans(run)):
        assert isinstance(figure, Figure)
        assert any(axes.get_xlabel() for axes in figure.axes)
        assert any(axes.get_ylabel() for axes in figure.axes)


@pytest.mark.skipif(BROWSER is None, reason="no Chromium or Chrome is installed")
def test_the_page_fits_a_phone_in_a_real_browser(tmp_path):
    jo.write_report(result_of("plan"), tmp_path)
    (tmp_path / "probe.html").write_text(
        '<iframe src="report.html" width="360" onload="const d = this.contentDocument; '
        "document.title = [d.documentElement.scrollWidth <= 360, "
        '[...d.images].filter(i => i.naturalWidth).length, d.scripts.length]"></iframe>'
    )
    flags = "--headless --disable-gpu --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --disable-quic --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        BROWSER,
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "probe.html").as_uri(),
    ]
    assert (
        "<title>true,3,0</title>"
        in subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    )
