"""Input beyond a limit is refused, in a process whose memory and processor time are capped."""

import gzip
import json
import subprocess
import sys
import zipfile

import openpyxl
import pytest
from histories import SETTINGS
from problems import document, edited

import jaxomni as jo
from jaxomni.runtime import limits

CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (3 * 2**30,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (120,) * 2)
import jaxomni as jo, numpy as np
from jaxomni.cli.app import main
problem, rule = jo.load_problem("e.json"), jo.load_rule("rule.json")
for arguments in json.loads(sys.argv[1]):
    try:
        exec(arguments) if isinstance(arguments, str) else main(arguments)
    except jo.InputError as error:
        print(error, "status 2", file=sys.stderr)
    except SystemExit as stop:
        print("status", stop.code, file=sys.stderr)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's resource limits")
def test_beyond_each_limit(tmp_path):
    def problem(name, **changes):
        (tmp_path / name).write_text(json.dumps(edited(document("base-stock"), **changes)))
        return name

    (tmp_path / "settings.json").write_text(json.dumps(SETTINGS))
    (tmp_path / "far.json").write_text(json.dumps(edited(SETTINGS, periods=4000)))
    (tmp_path / "deep.json").write_text('{"a":' * 50_000 + "1" + "}" * 50_000)
    (tmp_path / "deep.toml").write_text("a = " + "[" * 50_000 + "]" * 50_000)
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(2**33)
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"0" * 2**24) * 600)
    with (
        zipfile.ZipFile(
            tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1
        ) as archive,
        archive.open("xl/sharedStrings.xml", "w") as member,
    ):
        for _ in range(limits.HISTORY_BYTES // 2**24 + 1):
            member.write(bytes(2**24))
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "date", 1
    book.save(tmp_path / "stray.xlsx")
    (tmp_path / "typo.csv").write_text("date,store\n0024-01-01,1\n2024-01-02,1\n")
    months = "".join(f"{1950 + k // 12}-{k % 12 + 1:02}-01,1\n" for k in range(800))
    (tmp_path / "ages.csv").write_text("date,store\n" + months)
    (tmp_path / "vast.csv").write_text("date,store\n2024-01-01,1e13\n")
    (tmp_path / "fine.csv").write_text("date,store\n2024-01-01,1\n")
    jo.save_rule(
        jo.BaseStockRule.start(jo.load_problem(document("base-stock"))), tmp_path / "rule.json"
    )

    def fit(name, settings="settings.json"):
        return ["fit", name, "--settings", settings]

    cone = "--method", "cone"
    three = {"demand__mean": 50, "costs__holding": 1, "costs__backlog": 9, "initial": None}
    three |= {"costs__oshds": 1, "costs__delay": 1}
    cases = [
        (["solve", problem("a.json", periods=limits.SPLITTING_PERIODS + 1)], "train a base-stock"),
        (["solve", problem("z.json", periods=limits.EXACT_PERIODS + 1), *cone], "the jax method"),
        (["solve", problem("b.json", periods=10**9)], "to 5,000"),
        (["solve", problem("c.json", lead_times__order=10**9)], "longer periods"),
        (["solve", problem("d.json", periods=100, lead_times__max_delay=60), *cone], "too large"),
        (
            ["simulate", problem("e.json"), "--rule", "rule.json", "--paths", str(10**13)],
            "other seeds",
        ),
        (
            ["simulate", "e.json", "--rule", "rule.json", "--paths", str(10**8), "--hindsight"],
            "linear program",
        ),
        (["solve", "deep.json"], "nested"),
        (["solve", "deep.toml"], "nested"),
        (["solve", "huge.csv"], "100 MB"),
        (fit("huge.csv"), "512 MB"),
        (fit("bomb.gz"), "unpacks to"),
        (fit("bomb.xlsx"), "unpacks to"),
        (fit("stray.xlsx"), "cells"),
        (fit("typo.csv"), "mistyped"),
        (fit("fine.csv", "far.json"), "to 400"),
        (fit("ages.csv"), "50 years"),
        (fit("vast.csv"), "too large to be sales"),
        (
            [
                "solve",
                problem(
                    "f.json", periods=400, **three, lead_times__max_delay=60, capacity__order=1e3
                ),
            ],
            "too large",
        ),
        (["solve", problem("g.json", costs__order=1e16)], "at most 1e+15"),
        (
            ["solve", problem("h.json", periods=5000, demand__impulse=[[[0] * 3] * 3] * 51)],
            "at most 50",
        ),
        (["solve", problem("i.json", periods=5000, shelf__life=4000)], "from 1 to 100"),
        (
            ["run", problem("j.json", demand__mean__store=1e9), "--distribution", "count"],
            "1,000,000",
        ),
        (["compare", "e.json", "--paths", str(10**6)], "common seed"),
        (["lower-bound", problem("k.json", periods=5000)], "at most 400"),
        (["lower-bound", problem("l.json", **three, lead_times__order=60)], "at most 150"),
        (["train", "k.json", "--worst-case", "--out", "r.json"], "at most 600"),
        (["stress", "e.json", "--rule", "rule.json", "--paths", str(10**9)], "to 16,384"),
        ("jo.simulate(problem, rule, paths=10**8, trajectories=True)", "use all paths"),
        ("jo.simulate(problem, rule, paths=10**9, demands=print)", "all at once"),
        ("problem.replace(demand=jo.FactorDemand(1, 0, [0] * 30, np.eye(1501)))", "1 to 1,500"),
    ]
    command = [sys.executable, "-c", CAPPED, json.dumps([arguments for arguments, _ in cases])]
    errors = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
    messages = errors.split("status 2\n")
    assert len(messages) == len(cases) + 1, errors
    for (_, words), message in zip(cases, messages, strict=False):
        assert words in message


@pytest.mark.slow
def test_at_the_limits():
    def problem(**changes):
        return jo.load_problem(edited(document("base-stock"), initial=None, **changes))

    boxed = problem(periods=limits.EXACT_PERIODS, demand__support={"lower": -20, "upper": 20})
    assert jo.solve(boxed, memory=4).bound > 0
    long = problem(periods=limits.PERIODS, lead_times__order=limits.LEAD_TIME)
    assert jo.simulate(long, jo.normal_safety_stock(long), paths=64).fill_rate["store"] > 0.5
