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
from jaxomni.cli.app import main
for arguments in json.loads(sys.argv[1]):
    try:
        main(arguments)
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
    (tmp_path / "fine.csv").write_text("date,store\n2024-01-01,1\n")
    jo.save_rule(
        jo.BaseStockRule.start(jo.load_problem(document("base-stock"))), tmp_path / "rule.json"
    )

    def fit(name, settings="settings.json"):
        return ["fit", name, "--settings", settings]

    cone = "--method", "cone"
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
