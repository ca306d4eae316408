import json
import subprocess
import sys

import numpy as np
import pytest
import typer
from problems import CASES, EXPECTED, document, edited

from jaxomni.cli.app import app

MIXED, RULE = CASES / "mixed.json", CASES / "mixed-rule.json"


def test_solve_then_simulate(cli, cli_json, tmp_path):
    solved = cli_json("solve", MIXED, "--reactive", "--out", tmp_path / "rule.json")
    assert solved["bound"] == pytest.approx(EXPECTED["mixed"]["bound_reactive"], rel=1e-5)
    assert list(solved["first_orders"]) == ["store", "pickup", "online"]
    result = cli_json("simulate", MIXED, "--rule", tmp_path / "rule.json", "--paths", 999)
    assert result["minimum"] < result["mean"] < result["maximum"]
    assert (result["paths"], result["overflow_rate"]) == (999, 0)
    assert "Where the cost comes from" in cli("simulate", MIXED, "--rule", RULE)[1]


def test_one_path_gives_no_interval(cli):
    status, out, _ = cli("simulate", MIXED, "--rule", RULE, "--paths", 1)
    assert status == 0
    assert "1 path, gated" in out
    assert "n/a" in next(line for line in out.splitlines() if "interval" in line)


def test_own_paths(cli_json):
    arguments = "--rule", RULE, "--factors", CASES / "mixed-factors.csv", "--hindsight"
    result = cli_json("simulate", MIXED, *arguments)
    np.testing.assert_allclose(result["costs"], EXPECTED["mixed"]["paths"]["gated"], rtol=1e-5)
    np.testing.assert_allclose(
        result["hindsight_costs"], EXPECTED["mixed"]["paths"]["hindsight"], rtol=1e-5
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve", "nowhere.toml"], "nowhere.toml: cannot be read"),
        (["solve", MIXED, "--memory", "-1"], "memory is -1"),
        (["solve", MIXED, "--out", MIXED], "also an input"),
        (["simulate", MIXED, "--rule", RULE, "--paths", "0"], "paths is 0"),
        (["simulate", MIXED, "--rule", RULE, "--sampler", "sobel"], "'sobol'"),
        (["simulate", MIXED, "--rule", RULE, "--distribution", "gauss"], "student-t"),
        (["simulate", MIXED, "--rule", RULE, "--factors", CASES / "see-sim-table.csv"], "row 1"),
        (
            ["simulate", CASES / "peak.json", "--rule", RULE],
            "mixed-rule.json: The rule is for another",
        ),
        (["example", "shpo"], "'shop'"),
    ],
)
def test_bad_input_is_status_2(cli, arguments, words):
    status, out, err = cli(*arguments)
    assert (status, out) == (2, "")
    assert words in err


def test_an_infeasible_problem_is_status_3_and_writes_nothing(cli, tmp_path):
    (tmp_path / "p.json").write_text(json.dumps(edited(document("mixed"), capacity__store=1)))
    status, out, err = cli("solve", tmp_path / "p.json", "--json", "--out", tmp_path / "r.json")
    assert (status, out) == (3, "")
    assert "capacity.store is 1 in period 1" in err
    assert not (tmp_path / "r.json").exists()


def test_a_typo_is_reported_without_loading_jax(tmp_path):
    (tmp_path / "p.toml").write_text("perods = 3")
    command = [sys.executable, "-X", "importtime", "-m", "jaxomni", "solve", tmp_path / "p.toml"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 2
    assert "'periods'" in result.stderr
    assert "jaxlib" not in result.stderr
    assert "Traceback" not in result.stderr


def test_run_on_the_example(cli, cli_json, tmp_path):
    (tmp_path / "shop.toml").write_text(cli("example", "newsvendor")[1])
    result = cli_json("run", tmp_path / "shop.toml", "--no-train", "--out", tmp_path / "out")
    assert result["hindsight"] < result["simulated"] < result["bound"] == pytest.approx(40)
    assert json.loads((tmp_path / "out" / "run.json").read_text()) == result


def test_sensitivity(cli, cli_json):
    result = cli_json("sensitivity", MIXED)
    assert result["value"] == pytest.approx(EXPECTED["mixed"]["bound"], rel=1e-5)
    assert len(result["capacity_prices"]["order"]) == 8
    table = cli("sensitivity", MIXED)[1]
    assert table.index("Mean demand") < table.index("OSHDS cost") < table.index("Supplier   ")


def test_sweep(cli, cli_json, tmp_path):
    arguments = "sweep", CASES / "scarf.json", "--over"
    low, middle, high = cli_json(*arguments, "spread=1.49:1.51:3", "--out", tmp_path)["points"]
    assert middle["slope"] == pytest.approx((high["bound"] - low["bound"]) / 0.02, rel=5e-3)
    assert (tmp_path / "sweep.csv").read_text().startswith("value,status,bound,slope,simulated")
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")
    for over, words in [
        ("alfa=0:1:2", "online_capacity"),
        ("alpha=0:1", "COUNT"),
        ("order_cost=-1", "zero or more"),
    ]:
        status, _, err = cli(*arguments, over)
        assert status == 2
        assert words in err


def test_help_has_every_command_in_a_group_with_its_whole_sentence(cli):
    text = " ".join(cli("--help")[1].split())
    for name, command in typer.main.get_command(app).commands.items():
        assert f"{name} {command.help}" in text
    assert "From sales to orders:" in text and "--install-completion" in text
