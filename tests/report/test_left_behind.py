"""What a run leaves in its folder: its warnings, and nothing old that looks new."""

import csv
import json
import stat
from pathlib import Path

import pandas as pd
import pytest
from markupsafe import Markup
from problems import CASES

import jaxomni as jo
from jaxomni.catalogue import tasks
from jaxomni.catalogue.job import Job

ORDERS = Path(__file__).parents[1] / "cases" / "orders"
pytestmark = pytest.mark.filterwarnings("default::jaxomni.JaxomniWarning")


def plan(cli, folder, sales="steady.csv", settings="lost.toml", *more):
    return cli("plan", ORDERS / sales, "--settings", ORDERS / settings, "--out", folder, *more)


def assert_everywhere(folder, command, words):
    (message,) = [
        w for w in json.loads((folder / f"{command}.json").read_text())["warnings"] if words in w
    ]
    rows = csv.DictReader((folder / "warnings.csv").read_text().splitlines())
    assert any(row["warning"] in message for row in rows if words in row["warning"])
    assert words in Markup((folder / "report.html").read_text()).striptags()


@pytest.mark.parametrize("verb", [["plan"], ["backtest", "--last", 3]])
def test_a_warning_reaches_the_page_the_files_and_the_json(cli, tmp_path, verb):
    files = ORDERS / "barcode.csv", "--settings", ORDERS / "lost.toml"
    assert cli(*verb, *files, "--out", tmp_path, "--workers", 1)[0] == 0
    for words in ("(row 92)", "--workers applies"):
        assert_everywhere(tmp_path, verb[0], words)


def test_so_does_a_products_and_the_row_that_it_names_stays_true(tmp_path):
    sales = pd.read_csv(ORDERS / "barcode.csv").assign(sku="b")
    execution, settings = jo.Execution(tmp_path, workers=1), ORDERS / "empty-shelf.toml"
    jo.write_report(jo.plan_catalogue(sales, settings, execution=execution), tmp_path)
    assert_everywhere(tmp_path, "plan", "(row ")
    before = jo.plan_catalogue(sales, settings, execution=execution)
    longer = pd.concat([sales.assign(sku="a"), sales], ignore_index=True)
    after = jo.plan_catalogue(longer, settings, execution=execution)
    assert (before.reused, after.reused) == (1, 0)
    assert before.products["b"]["warnings"] != after.products["b"]["warnings"]


def test_any_commands_json_has_its_warnings(cli_json, tmp_path):
    problem = json.loads((CASES / "peak.json").read_text())
    problem["costs"]["delay"] = 15
    (tmp_path / "p.json").write_text(json.dumps(problem))
    assert "costs.delay is 15" in cli_json("solve", tmp_path / "p.json")["warnings"][0]


def test_a_failed_run_leaves_no_orders_and_destroys_none(cli, tmp_path):
    assert plan(cli, tmp_path)[0] == 0
    orders = (tmp_path / "orders.csv").read_bytes()
    (tmp_path / "mine.txt").write_text("kept")
    (tmp_path / "orders.csv").chmod(0o600)
    assert plan(cli, tmp_path, "absent.csv")[0] == 2
    assert {path.name for path in tmp_path.iterdir()} == {"earlier", "mine.txt"}
    for _ in range(2):
        assert plan(cli, tmp_path, "steady.csv", "backlog.toml")[0] == 0
    first, second = sorted(tmp_path.glob("earlier/*/orders.csv"))
    assert first.read_bytes() == orders != second.read_bytes()
    assert stat.S_IMODE((tmp_path / "orders.csv").stat().st_mode) == 0o600


def test_an_input_is_never_set_aside(cli, tmp_path):
    (tmp_path / "held.csv").write_bytes((ORDERS / "steady.csv").read_bytes())
    status, _, err = plan(cli, tmp_path, tmp_path / "held.csv")
    assert status == 2
    assert "would overwrite" in err
    assert (tmp_path / "held.csv").exists()


def test_a_saved_product_is_for_the_code_that_planned_it(monkeypatch):
    job = Job.of(ORDERS / "steady.csv", ORDERS / "lost.toml", None)

    def fingerprint():
        return tasks.Task(job.sales.total(), job.settings, None, None).fingerprint()

    before = fingerprint()
    assert fingerprint() == before
    monkeypatch.setattr(tasks, "source_digest", lambda: "other code")
    assert fingerprint() != before
