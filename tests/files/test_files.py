import json
import os

import equinox as eqx
import jax
import numpy as np
import pytest
from problems import CASES, case, document, edited, general_form, random_document, solved

import jaxomni as jo
from jaxomni.files.writing import write_whole

NAN = float("nan")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"costs__holdng": 1}, ["costs.holdng", "Did you mean 'holding'"]),
        ({"demand__support__lowr": 1}, ["demand.support.lowr", "'lower'"]),
        ({"demand__mean": {"stor": 5}}, ["demand.mean", "'store'"]),
        ({"costs__order": [1, 2]}, ["costs.order has 2", "8 (one per period)"]),
        ({"costs__order": NAN}, ["costs.order is nan", "finite"]),
        ({"costs__order": "15"}, ["costs.order", "'15'", "without quotes"]),
        ({"costs__order": True}, ["costs.order", "True"]),
        ({"costs__holding": {"store": 1}}, ["costs.holding.pickup is missing"]),
        ({"costs__backlog": -2}, ["costs.backlog.store is -2 in period 1", "zero or more"]),
        ({"costs__delay": None}, ["costs.delay is missing", "services.delay"]),
        (
            {"demand__correlation": [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]},
            ["semidefinite"],
        ),
        ({"demand__correlation": [[1, 0.2, 0], [0, 1, 0], [0, 0, 1]]}, ["0.2", "mirror"]),
        ({"demand__correlation": [[2, 0, 0], [0, 1, 0], [0, 0, 1]]}, ["diagonal"]),
        ({"demand__support__lower": 1}, ["demand.support.lower.store is 1", "contain 0"]),
        ({"demand__alpha": [[1, 2], [3]]}, ["demand.alpha", "equal length"]),
        ({"demand__loadings": [[[1]]]}, ["different forms"]),
        ({"demand__std": None}, ["demand.std is missing"]),
        ({"demand__deviations": {"forward": 9, "backward": 9}}, ["independent"]),
        ({"demand__support__A": [[1]]}, ["A and b"]),
        ({"initial__on_order": {"store": [1]}}, ["initial.on_order.store has 1"]),
        ({"lead_times__order": -1}, ["lead_times.order is -1"]),
        ({"periods": 2.5}, ["periods is 2.5", "whole"]),
        ({"periods": 10**9}, ["periods", "5,000"]),
        ({"version": 2}, ["version is 2", "Upgrade"]),
        ({"capacity": 3}, ["capacity is 3", "table"]),
    ],
)
def test_bad_problem_files(tmp_path, changes, words):
    path = tmp_path / "shop.json"
    path.write_text(json.dumps(edited(document("mixed"), **changes)))
    with pytest.raises(jo.InputError) as error:
        jo.load_problem(path)
    for word in [str(path), *words]:
        assert word in str(error.value)


@pytest.mark.parametrize("text", ["", "{", "[1]", "a = ", '{"a": 1, "a": 2}', "[" * 10**5, "\0\1"])
@pytest.mark.parametrize("suffix", ["json", "toml"])
def test_unreadable_files(tmp_path, text, suffix):
    (tmp_path / f"x.{suffix}").write_text(text)
    with pytest.raises(jo.InputError, match=f"x.{suffix}"):
        jo.load_problem(tmp_path / f"x.{suffix}")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("suffix", ["json", "toml"])
def test_encodings_and_line_ends_change_nothing(tmp_path, encoding, suffix):
    path = tmp_path / f"shop.{suffix}"
    jo.save_problem(case("mixed"), path, comment="Café")
    path.write_bytes(path.read_text(encoding="utf-8").replace("\n", "\r\n").encode(encoding))
    assert eqx.tree_equal(jo.load_problem(path), case("mixed"))


@pytest.mark.parametrize("suffix", ["json", "toml"])
@pytest.mark.parametrize(
    "tables",
    [
        *map(document, ["scarf", "mixed-budget", "see-sim-deviations"]),
        general_form(random_document(1)),
        edited(random_document(0), capacity__order=[200, np.inf, 9, 9, 9], demand__scale=2),
    ],
)
def test_problems_survive_saving(tmp_path, tables, suffix):
    problem = jo.load_problem(tables)
    jo.save_problem(problem, tmp_path / f"p.{suffix}")
    assert eqx.tree_equal(jo.load_problem(tmp_path / f"p.{suffix}"), problem)


def test_a_problem_from_arrays_is_immutable():
    problem = jo.Problem(
        2,
        jo.LeadTimes(0),
        jo.Costs(order=1, holding=np.ones((2, 3)), backlog=2),
        jo.Demand(mean=np.full((2, 3), 5.0), std=np.ones(3), channels=("pickup",)),
    )
    assert problem.services == jo.Services(False, False)
    assert all(eqx.is_inexact_array(leaf) for leaf in jax.tree.leaves(problem))
    np.testing.assert_array_equal(problem.demand.mean, [[0, 5, 0]] * 2)
    with pytest.raises(ValueError, match="read-only"):
        problem.costs.order[0] = 3


def test_a_cheap_delay_is_warned_about():
    with pytest.warns(jo.JaxomniWarning, match="delays every online order"):
        jo.load_problem(edited(document("mixed"), costs__delay=3))


def test_rules_survive_saving(tmp_path):
    jo.save_rule(solved("mixed").rule, tmp_path / "rule.json")
    loaded = jo.load_rule(tmp_path / "rule.json", case("mixed"))
    np.testing.assert_array_equal(loaded.coefficients, solved("mixed").rule.coefficients)


def test_bad_rules(tmp_path):
    with pytest.raises(jo.InputError, match="another problem"):
        jo.load_rule(CASES / "mixed-rule.json", case("peak"))
    rule = document("mixed-rule")
    peeking = np.array(rule["coefficients"])
    peeking[2, 1, 7] = 0.5
    for changes, words in [
        ({"coefficients": peeking.tolist()}, "pickup order of period 3 .* factor 7"),
        ({"coefficients": (peeking * NAN).tolist()}, "finite"),
        ({"coefficients": peeking[0].tolist()}, "shape"),
        ({"coefficients": None}, "missing"),
        ({"kind": "afine"}, "Did you mean 'affine'"),
        ({"version": 9}, "version is 9"),
    ]:
        (tmp_path / "rule.json").write_text(json.dumps(edited(rule, **changes)))
        with pytest.raises(jo.InputError, match=words):
            jo.load_rule(tmp_path / "rule.json", case("mixed"))


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "rule.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(jo.InputError, match="No space"):
        write_whole(tmp_path / "rule.json", "new")
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]
