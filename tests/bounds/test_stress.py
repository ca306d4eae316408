import jax
import numpy as np
import pytest
from own_rules import UpTo, Whole, store
from problems import CASES, EXPECTED, case, document, edited, random_document, solved

import jaxomni as jo

SUPPORTS = {
    "box": {},
    "open": {"demand__support__upper": None, "capacity": None},
    "ellipsoid": {"demand__support__radius": 3.5},
    "budget": {"demand__support__budget": 6},
    "polyhedron": {"demand__support__A": [[1] * 12, [0, 0, -1] * 4], "demand__support__b": [20, 9]},
    "singular": {"demand__correlation": np.ones((3, 3)).tolist()},
    "one-sided": {"demand__support__lower": {"store": 0, "online": -9}},
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxomni.JaxomniWarning")
@pytest.mark.parametrize("kind", SUPPORTS)
def test_the_worst_case_fits_and_stays_under_the_bound(kind):
    problem = jo.load_problem(edited(random_document(1), **SUPPORTS[kind]))
    solution, model = jo.solve(problem), problem.demand
    found = jo.stress(problem, solution.rule, gated=False, steps=600, paths=128)
    z, weights = found.factors, found.weights
    assert found.mean < found.worst_case <= solution.bound * (1 + 1e-9)
    assert weights.min() >= 0 and weights.sum() == pytest.approx(1)
    assert np.abs(weights @ z).max() < 1e-9
    covariance = np.kron(np.eye(4), np.outer(model.std, model.std) * model.correlation)
    assert np.linalg.eigvalsh(covariance - z.T * weights @ z)[0] > -1e-9
    assert np.all((z >= np.tile(model.support.lower, 4)) & (z <= np.tile(model.support.upper, 4)))
    assert not z[:, 1::3].any()
    if kind == "budget":
        assert np.abs(z / np.tile(model.std + ~model.present, 4)).sum(1).max() <= 6
    if kind == "ellipsoid":
        assert (z @ np.linalg.pinv(covariance) * z).sum(1).max() <= 3.5**2 + 1e-9
    if kind == "polyhedron":
        assert np.all(z @ model.support.A.T <= model.support.b)


@pytest.mark.slow
def test_the_command_finds_scarfs_worst_case_and_writes_it(cli_json, tmp_path):
    jo.save_rule(solved("scarf").rule, tmp_path / "rule.json")
    common = CASES / "scarf.json", "--rule", tmp_path / "rule.json", "--no-gates"
    found = cli_json("stress", *common, "--out", tmp_path)
    assert 1511.6 < found["worst_case"] <= found["bound"]
    costs = cli_json("simulate", *common, "--factors", tmp_path / "factors.csv")["costs"]
    assert np.loadtxt(tmp_path / "weights.csv") @ costs == pytest.approx(
        found["worst_case"], rel=1e-6
    )
    assert "<img" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "gated", "least"),
    [("paper-20", False, 59_264), ("peak", False, 70_100), ("peak", True, 76_200)],
)
def test_the_reference_worst_cases(name, gated, least):
    found = jo.stress(case(name), solved(name).rule, gated=gated).worst_case
    assert found > least
    assert gated or found <= EXPECTED[name]["bound"] * (1 + 1e-6)


@pytest.mark.slow
def test_compare_sets_every_figure_on_one_axis():
    class Steady(jo.AbstractRule):
        def orders(self, problem, seen):
            return seen.forecast[-1]

        def services(self, problem, seen):
            return jax.numpy.zeros(2)

    problem = jo.load_problem(random_document(1))
    options = {"worst_case": True, "lower_bound": True, "baselines": False}
    result = jo.compare(problem, {"mine": Steady()}, distributions=["default"], **options)
    for score in result.to_dict()["rules"].values():
        assert result.lower_bound.lower_bound < score["mean"] < score["worst_case"]
    assert len(jo.plot_bounds(result).legends[0].texts) == 5


@pytest.mark.slow
def test_rounding_does_not_hide_the_worst_case():
    smooth, whole = (jo.stress(store(6), kind(jax.numpy.array(26.0))) for kind in (UpTo, Whole))
    assert whole.worst_case > 0.99 * smooth.worst_case


def test_its_limit():
    problem = jo.load_problem(edited(document("base-stock"), periods=201))
    with pytest.raises(jo.InputError, match="at most 600"):
        jo.stress(problem, jo.BaseStockRule.start(problem))
