import json
import tomllib

import pytest
from jsonschema import Draft202012Validator
from problems import CASES, ROOT, document, edited

import jaxomni as jo


@pytest.fixture
def validator(cli):
    def of(kind):
        schema = json.loads(cli("schema", kind)[1])
        Draft202012Validator.check_schema(schema)
        return Draft202012Validator(schema)

    return of


def test_good_files_pass(validator):
    cases = [json.loads(path.read_text()) for path in CASES.glob("*.json")]
    files = {
        "problem": [jo.example("shop"), jo.example("fresh-food")],
        "settings": [jo.example("settings")],
    }
    for kind, paths in files.items():
        paths += (ROOT / "tests" / "fixtures").glob(f"*/{kind}.toml")
        documents = [tomllib.loads(path.read_text()) for path in paths]
        documents += [case for case in cases if "demand" in case and kind == "problem"]
        for tables in json.loads(json.dumps(documents, default=str)):
            validator(kind).validate(tables)


@pytest.mark.parametrize(
    "changes",
    [
        {"perods": 3},
        {"periods": 2.5},
        {"costs__order": "9"},
        {"costs__holding__shop": 1},
        {"shelf__issue": "last"},
    ],
)
def test_faults_fail(changes, validator):
    assert not validator("problem").is_valid(edited(document("mixed"), **changes))


def test_a_json_file_may_name_its_schema():
    assert jo.load_problem({"$schema": "problem.schema.json", **document("scarf")}).periods == 1
