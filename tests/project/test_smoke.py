"""One use of each dependency. CI also runs this file alone, on the lowest declared versions."""

import io
import zipfile

import jax
import openpyxl
import pytest
from histories import SETTINGS, frame, generated
from problems import EXPECTED, case

import jaxomni as jo

pytestmark = pytest.mark.slow


def test_solve_differentiate_simulate_train_and_report(tmp_path):
    problem = case("mixed")
    result = jo.run(problem, paths=256, train=False)
    assert result.solution.bound == pytest.approx(EXPECTED["mixed"]["bound"], rel=1e-5)
    assert result.hindsight.mean < result.simulation.mean
    assert jax.grad(jo.robust_bound)(problem).costs.order.sum() > 0
    assert jo.train(problem, "base-stock", steps=50, paths=256).best_step == 50
    assert "<img" in jo.write_report(result, tmp_path).read_text()


def test_read_fit_and_plan_from_the_command_line(cli, cli_json, tmp_path):
    sales = frame(generated(40)).assign(sku="Mąka")
    (tmp_path / "settings.toml").write_text(cli("example", "settings")[1])
    sales.to_parquet(tmp_path / "sales.parquet")
    sales.to_excel(tmp_path / "sales.xlsx", index=False)
    sales.to_csv(tmp_path / "sales.csv", date_format="%d %B %Y", index=False, encoding="cp1250")
    for name in ("sales.parquet", "sales.xlsx", "sales.csv"):
        files = tmp_path / name, "--settings", tmp_path / "settings.toml"
        read = cli_json("fit", *files, "--out", tmp_path / "problem.toml")["history"]
        assert read["totals"]["store"] == pytest.approx(sales.store.sum())
    assert jo.plan_catalogue(sales, SETTINGS).products["Mąka"]["store"] > 0


def test_a_damaged_workbook_is_an_error_and_no_abort(tmp_path):
    book, whole = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["date", "store"])
    book.active.append(["2024-01-01", 3])
    book.save(whole)
    with zipfile.ZipFile(whole) as source, zipfile.ZipFile(tmp_path / "cut.xlsx", "w") as target:
        for name in source.namelist():
            content = source.read(name)
            target.writestr(
                name, content.replace(b'r="B2"', b'r="2B"')[: -30 if "sheet1" in name else None]
            )
    with pytest.raises(jo.InputError, match="workbook"):
        jo.load_sales(tmp_path / "cut.xlsx")


def test_differentiate_the_rule_through_the_fixed_point():
    def order(std):
        demand = jo.Demand({"store": 100}, std)
        return jo.robust_rule(jo.Problem(1, jo.LeadTimes(0), jo.Costs(0, 1, 4), demand))[0, 0, 0]

    # Scarf's order is the mean and std × (√4 − 1 / √4) / 2.
    assert jax.jit(jax.value_and_grad(order))(20.0) == pytest.approx((115, 0.75), rel=1e-4)
