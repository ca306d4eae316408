import json

import jax
import jsonschema
import numpy as np
import pytest
from networks import FOLDER, case, random_tables
from problems import edited

import jaxomni as jo
from jaxomni.files.documents import read_document

TABLES = json.loads((FOLDER / "two-stores.json").read_text())


@pytest.mark.parametrize("name", ["a.toml", "a.json"])
@pytest.mark.parametrize(
    "source", [random_tables(1), jo.example("warehouse"), jo.example("two-suppliers")]
)
def test_a_saved_network_is_the_same(source, name, tmp_path, cli):
    network = jo.load_problem(source)
    jo.save_problem(network, tmp_path / name)
    jax.tree.map(np.testing.assert_array_equal, jo.load_problem(tmp_path / name), network)
    jax.tree.map(np.testing.assert_array_equal, jax.tree.map(np.copy, network).replace(), network)
    jsonschema.validate(read_document(tmp_path / name), json.loads(cli("schema", "network")[1]))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"lanes__buy__to": "dept"}, "point in lanes.buy.to 'dept'. Did you mean 'depot'"),
        ({"lanes__buy__from": "depot"}, "leads from depot to itself"),
        ({"lanes__buy__form": "a"}, "unknown key lanes.buy.form.*Did you mean 'from'"),
        ({"lanes__to-a": None, "points__a__stock": 0}, "points.a has demand that no lane or stock"),
        ({"limits__van": {"most": 3}}, "limits.van must name either lanes or points"),
        ({"limits__van": {"most": 3, "lanes": ["a"]}}, "name in limits.van.lanes 'a'"),
        ({"limits__van": {"most": -3, "lanes": ["buy"]}}, "limits.van.most has the value -3"),
        ({"demand__correlation": 1.5}, "demand.correlation has the value 1.5"),
        ({"demand__correlation": [[1, 0.5], [0, 1]]}, "equal its mirror"),
        ({"demand__mean__c": 1}, "point in demand.mean 'c'"),
        ({"demand__std__a": None}, "demand.std.a is missing"),
        ({"points__a__backlog": None}, "points.a has demand: give it backlog"),
        ({"demand__mean__a": None, "demand__std__a": None}, "demand.mean does not name it"),
        ({"points__depot__stock": -1}, "nobody waits there"),
        ({"points__b__holding": [1, 2]}, "points.b.holding has 2 value"),
        ({"lanes__buy__under_way": [1, 2]}, "lanes.buy.under_way has 2 value"),
        ({"lanes__buy__lead_time": 0, "lanes__buy__under_way": 5}, "lead time of 0"),
        ({"lanes__buy__rescue": True}, "rescue lane to a point without demand"),
        ({"lanes__to-a__before_own_demand": True}, "needs a rescue lane"),
        ({"points": {str(k): {"holding": 1} for k in range(501)}}, "501 points: give 1 to 500"),
    ],
)
def test_faults_are_named(changes, words):
    with pytest.raises(jo.InputError, match=words):
        jo.load_problem(edited(TABLES, **changes))


def test_a_correlation_that_three_points_cannot_share():
    with pytest.raises(jo.InputError, match="no random factors can have"):
        jo.load_problem(edited(random_tables(0), demand__correlation=-0.9))


def test_rules_and_problems_must_be_of_a_kind():
    shop, network = jo.load_problem(jo.example("shop")), case("two-stores")
    with pytest.raises(jo.InputError, match="for one shop, and this is a network"):
        jo.simulate(network, jo.normal_safety_stock(shop))
    with pytest.raises(jo.InputError, match="for a network, and this is one shop"):
        jo.simulate(shop, jo.NetworkNeuralRule.start())


@pytest.mark.parametrize(
    "verb",
    [
        jo.robust_bound,
        jo.robust_rule,
        jo.reset,
        jo.Environment,
        jo.normal_safety_stock,
        lambda network: jo.sensitivities(jo.load_problem(jo.example("warehouse")), reoptimise=True),
        lambda network: jo.affine_bound(network, jo.fixed_plan(network)),
    ],
)
def test_what_takes_only_a_shop_says_so(verb):
    with pytest.raises(jo.InputError, match="not a network"):
        verb(case("two-stores"))


@pytest.mark.parametrize(
    ("command", "part", "words"),
    [
        ("train", "lanes", "'buy' in place 1 of the lanes, and this network in place 3"),
        ("solve", "lanes", "'buy' in place 1 of the lanes"),
        ("solve", "points", "'a' in place 1 of the points with demand"),
    ],
)
def test_a_rule_file_refuses_a_network_in_another_order(command, part, words, tmp_path, cli):
    short, rule = TABLES | {"periods": 3}, tmp_path / "rule.json"
    (tmp_path / "a.json").write_text(json.dumps(short))
    quick = ["--steps", 2, "--paths", 64] * (command == "train")
    assert cli(command, tmp_path / "a.json", "--out", rule, *quick)[0] == 0
    renamed = {f"{name} road": lane for name, lane in short["lanes"].items()}
    jo.load_rule(rule, jo.load_problem(short | {"lanes": renamed}))
    with pytest.raises(jo.InputError, match=words):
        jo.load_rule(rule, jo.load_problem(short | {part: dict(reversed(short[part].items()))}))
