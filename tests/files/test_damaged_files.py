"""Whatever is done to a file, its reader gives a result or a clear error."""

import faulthandler
import gzip
import io
import json
import random
import warnings

import pytest
from histories import frame, generated
from problems import CASES, ROOT, general_form, random_document

import jaxomni as jo
from jaxomni.files.factors import load_demands, load_factors
from jaxomni.files.stock.table import read_product_table
from jaxomni.files.upcoming import read_upcoming

EXAMPLES = ROOT / "jaxomni" / "examples"
TOKENS = [
    b"-",
    b"nan",
    b"1e999",
    b'"',
    b"[",
    b"]",
    b"{",
    b",",
    b";",
    b"\n",
    b"\0",
    b"\xff",
    b"9" * 400,
    b"0000",
    b".",
]
VALUES = [
    None,
    True,
    -1,
    0,
    1e300,
    10**400,
    float("nan"),
    "",
    "x",
    [],
    [[]],
    [1, [2]],
    {},
    {"store": []},
    [{}],
    [0.5] * 3,
]


def packed(method):
    buffer = io.BytesIO()
    getattr(frame(generated(25)), method)(buffer, index=False)
    return buffer.getvalue()


def history(path):
    return jo.load_sales(path).total().to_dict()


SAMPLES = {
    "problem.toml": (jo.load_problem, lambda: (EXAMPLES / "shop.toml").read_bytes()),
    "problem.json": (jo.load_problem, lambda: (CASES / "mixed-budget.json").read_bytes()),
    "general.json": (
        jo.load_problem,
        lambda: json.dumps(general_form(random_document(1))).encode(),
    ),
    "settings.toml": (jo.load_settings, lambda: (EXAMPLES / "settings.toml").read_bytes()),
    "rule.json": (jo.load_rule, lambda: (CASES / "mixed-rule.json").read_bytes()),
    "factors.csv": (
        lambda path: load_factors(path, 24),
        lambda: (CASES / "mixed-factors.csv").read_bytes(),
    ),
    "products.csv": (
        lambda path: read_product_table(path, {}),
        lambda: b"sku,stock,on_order\na,1,2|3\nb,,4\n",
    ),
    "sales.csv": (history, lambda: (EXAMPLES / "sales.csv").read_bytes()[:400]),
    "long.csv": (
        history,
        lambda: b"Day;SKU;Channel;Qty\n13.01.2024;a;web;1,5\n14.01.2024;b;shop;2\n",
    ),
    "sales.csv.gz": (
        history,
        lambda: gzip.compress((EXAMPLES / "sales.csv").read_bytes(), mtime=0),
    ),
    "sales.xlsx": (history, lambda: packed("to_excel")),
    "sales.parquet": (history, lambda: packed("to_parquet")),
}


def with_bytes_damaged(content, rng):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(content) + 1)
        length = rng.choice([0, 1, 1, 5, 40, len(content)])
        content = (
            content[:start]
            + rng.choice([b"", rng.randbytes(min(length, 40)), *TOKENS])
            + content[start + length :]
        )
    return content


def with_a_value_replaced(content, rng):
    node = document = json.loads(content)
    while True:
        key = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if not (isinstance(node[key], dict | list) and node[key]) or rng.random() < 0.35:
            node[key] = rng.choice(VALUES)
            return json.dumps(document).encode()
        node = node[key]


@pytest.mark.parametrize("name", SAMPLES)
def test_damage(name, tmp_path):
    (read, make), path, rng = SAMPLES[name], tmp_path / name, random.Random(name)
    content, refused = make(), 0
    faulthandler.dump_traceback_later(300, exit=True, file=2)  # A hang must not stall the suite.
    try:
        for trial in range(200):
            damage = (
                with_a_value_replaced if name.endswith("json") and trial % 4 else with_bytes_damaged
            )
            path.write_bytes(damage(content, rng))
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    read(path)
            except jo.InputError as error:
                assert str(error).startswith(str(path))
                refused += 1
    finally:
        faulthandler.cancel_dump_traceback_later()
    assert refused > 20


def test_a_comma_in_demands_must_be_clear(tmp_path):
    problem, path = jo.load_problem(jo.example("newsvendor")), tmp_path / "demands.csv"
    path.write_text('# store\n"1,200"\n"80,5"\n')
    assert load_demands(path, problem).tolist() == [[1.2], [80.5]]
    path.write_text('"1,200"\n80\n')
    with pytest.raises(jo.InputError, match="thousands or decimals"):
        load_demands(path, problem)


@pytest.mark.parametrize("saved_as", ["cp1253", "utf-8", "utf-16"])
def test_the_stated_encoding_holds_for_a_product_table_that_is_not_unicode(tmp_path, saved_as):
    (path := tmp_path / "stock.csv").write_text("sku,stock\nΓάλα,3\n", encoding=saved_as)
    table = read_product_table(path, {"encoding": "cp1253"})
    assert (table.rows, table.notes) == ({("Γάλα", None): {"initial.stock": 3}}, ())


def test_the_stated_encoding_holds_for_the_upcoming_file(tmp_path):
    (path := tmp_path / "soon.csv").write_text("date,sku,Promo\n2024-01-01,Γάλα,1\n", "cp1253")
    upcoming = read_upcoming(path, {"encoding": "cp1253", "drivers": ["Promo"]})
    assert tuple(upcoming.records.product.names) == ("Γάλα",)
