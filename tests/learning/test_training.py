import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from problems import (
    EXPECTED,
    SEE_SIM,
    case,
    edited,
    random_document,
    random_problem,
    random_solution,
    see_sim,
)

import jaxomni as jo
from jaxomni.learning.baselines import KINDS, starting_rule
from jaxomni.learning.textbook import cover_std
from jaxomni.rules.affine import visible

slow = pytest.mark.slow
OPTIMUM = EXPECTED["base-stock"]["optimum"]


class Plain(jo.AbstractRule):
    """A user's rule in the problem's own units, with no hints for training."""

    safety: jax.Array
    rescue: jax.Array

    def orders(self, problem, seen):
        return seen.forecast.sum(0) + self.safety - seen.stock - seen.pipeline.sum(0)

    def services(self, problem, seen):
        return self.rescue


def train_plain(unit=1.0, changes=None, **options):
    problem = jo.load_problem(edited(random_document(1, unit), **(changes or {})))
    shut = Plain(jnp.zeros(3), jnp.full(2, -3.0 * unit))
    return jo.train(problem, shut, **{"steps": 300, "paths": 8192, **options})


@pytest.mark.parametrize("kind", ["base-stock", pytest.param("neural", marks=slow)])
def test_the_known_optimum_is_reached_and_not_beaten(kind):
    result = jo.train(case("base-stock"), kind)
    assert OPTIMUM - 4 * result.standard_error <= result.mean <= 1.003 * OPTIMUM


def test_the_textbook_rule_is_optimal_where_it_should_be():
    result = jo.simulate(case("base-stock"), jo.normal_safety_stock(case("base-stock")))
    assert result.mean == pytest.approx(OPTIMUM, abs=4 * result.standard_error)


@slow
def test_the_trained_affine_rule_is_within_see_and_sims_truncated_bound():
    for row in SEE_SIM:
        assert jo.train(see_sim(row), "affine").mean <= row["truncated_bound"], row


@pytest.mark.slow
def test_shut_gates_open_and_units_do_not_matter():
    result = train_plain()
    assert result.simulation.units_shipped > 0.1
    assert result.simulation.units_delayed > 1
    assert result.choosing[result.best_step] == min(result.choosing.values()) < result.choosing[0]
    for unit in (1e-3, 1e6):
        assert train_plain(unit).mean / unit == pytest.approx(result.mean, rel=1e-3)


@slow
def test_space_limits_are_respected():
    tight = {
        "capacity__store": 20,
        "capacity__order": None,
        "costs__backlog": 200,
        "costs__delay": 200,
        "costs__oshds": 200,
    }
    loose = train_plain(changes=tight | {"capacity__store": 1e3})
    problem = jo.load_problem(edited(random_document(1), **tight))
    assert jo.solve(problem).status == "optimal"
    assert jo.simulate(problem, loose.rule, paths=8192).overflow_rate > 0.01
    assert train_plain(changes=tight, steps=2000).simulation.overflow_rate <= 1e-3


def test_the_same_seed_and_a_resumed_run_give_the_same_rule(tmp_path):
    def interrupt(done, total):
        if done == 100:
            raise KeyboardInterrupt

    path, steps = tmp_path / "run.checkpoint", []
    with pytest.raises(KeyboardInterrupt):
        train_plain(checkpoint=jo.CheckpointFile(path), progress=interrupt)
    again = jo.CheckpointFile(path, resume=True)
    resumed = train_plain(checkpoint=again, progress=lambda done, _: steps.append(done))
    assert steps[0] == 150
    assert eqx.tree_equal(resumed.rule, train_plain().rule)
    np.testing.assert_array_equal(resumed.losses, train_plain().losses)
    assert not eqx.tree_equal(resumed.rule, train_plain(seed=1).rule)
    with pytest.raises(jo.InputError, match="another problem"):
        train_plain(checkpoint=again, seed=1)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(jo.InputError, match="damaged"):
        train_plain(checkpoint=again)


@pytest.mark.slow
def test_a_wild_optimiser_can_neither_look_ahead_nor_do_harm():
    problem, start = (
        random_problem(1),
        jo.AffineRule(np.asarray(random_solution(1).rule.coefficients)),
    )
    noisy = optax.chain(optax.add_noise(100.0, 0.0, 0), optax.sgd(1.0))
    result = jo.train(problem, start, optimiser=noisy, steps=50, paths=8192)
    assert result.best_step == 0
    np.testing.assert_allclose(result.rule.coefficients, start.coefficients, rtol=1e-6)
    piecewise = jo.PiecewiseRule.start(problem, start, [-1, 1])
    for rule in (start, piecewise):
        moved = rule.nudged(problem, jax.tree.map(lambda x: np.random.rand(*x.shape), rule))
        moved.check(problem)
        assert not np.any(np.asarray(moved.coefficients)[..., 1:][~visible(problem)])


def test_a_nan_stops_training():
    with pytest.raises(jo.SolveError, match="NaN"):
        jo.train(random_problem(1), Plain(jnp.full(3, jnp.nan), jnp.zeros(2)))


@slow
def test_other_objectives():
    cheap = {
        "costs__backlog": 3,
        "costs__salvage": 9,
        "services": {"oshds": False, "delay": False},
        "capacity": None,
    }
    problem = jo.load_problem(edited(random_document(1), **cheap))

    def trained(**objective):
        return jo.train(problem, "base-stock", objective=jo.Objective(**objective), steps=1000)

    usual, served = trained().simulation, trained(fill_rate={"store": 0.995}).simulation
    assert usual.fill_rate["store"] < 0.98
    assert 0.9945 <= served.fill_rate["store"] < 0.998
    assert trained(cvar=0.9).simulation.cvar(0.9) < usual.cvar(0.9)
    names, start = ["truncated-normal", "two-point"], jo.BaseStockRule.start(problem)
    worst = trained(distributions=names, alphas=[0.0, 0.8])
    mild, harsh = (jo.simulate(problem, start, distribution=name).mean for name in names)
    assert abs(worst.choosing[0] - harsh) < abs(harsh - mild) / 4
    assert worst.choosing[worst.best_step] < worst.choosing[0]


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_saves_and_loads_to_the_same_decisions(kind, tmp_path):
    problem, rng, path = random_problem(1), np.random.default_rng(0), tmp_path / "rule.json"
    rule = starting_rule(problem, kind)
    rule = rule.nudged(problem, jax.tree.map(lambda x: rng.normal(size=x.shape), rule))
    jo.save_rule(rule, path)
    loaded = jo.load_rule(path, problem)
    assert type(loaded) is type(rule)
    for ours, theirs in zip(jax.tree.leaves(rule), jax.tree.leaves(loaded), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    with pytest.raises(jo.InputError, match="another problem"):
        jo.load_rule(path, random_problem(0))
    path.write_text(path.read_text()[:-40])
    with pytest.raises(jo.InputError, match=r"rule\.json"):
        jo.load_rule(path)


@pytest.mark.parametrize("every", [1, 4])
def test_lead_time_errors_agree_between_the_forms_of_demand(every):
    from problems import general_form

    document = random_document(0)
    document["ordering"] = {"open": [t % every == 0 for t in range(document["periods"])]}
    moving, general = jo.load_problem(document), jo.load_problem(general_form(document))
    np.testing.assert_allclose(cover_std(moving), cover_std(general))


@pytest.mark.slow
def test_compare():
    problem, robust = random_problem(1), random_solution(1).rule
    careless = jo.AffineRule(np.asarray(robust.coefficients) * 9)
    rules = {"copy": robust, "careless": careless}
    result = jo.compare(problem, rules, distributions=["default", "student-t"], paths=512)
    assert list(result.rules) == ["robust", "fixed-plan", "normal-safety-stock", *rules]
    assert result.rules["copy"].difference.mean == pytest.approx(0, abs=1e-2)
    assert result.rules["copy"].bound == pytest.approx(result.rules["robust"].bound, rel=1e-5)
    assert result.rules["careless"].bound is result.rules["normal-safety-stock"].bound is None
    assert result.trials["student-t"].rules["robust"].bound is None
    assert all(score.excess.mean > 0 for score in result.rules.values())


def test_the_fixed_plan_is_best_for_mean_demand():
    problem, z = random_problem(0), np.zeros(15)
    cost = jo.path_costs(problem, jo.fixed_plan(problem), z, gated=False)
    assert cost == pytest.approx(jo.hindsight(problem, factors=z).mean, rel=1e-5)


@slow
def test_the_recipes_run():
    from problems import CASES

    from training import built_in_kinds, long_horizon, own_rule, wrong_distribution

    path = CASES / "see-sim.json"
    scores = built_in_kinds.main(path, 200, ["piecewise"])
    assert scores["piecewise"].difference.mean < 0
    for result in (own_rule.main(path, 100), long_horizon.main(130, 50)):
        assert result.mean < result.choosing[0]
    assert len(wrong_distribution.main(path, 50, ["either"])) == 2


def test_a_file_name_is_not_taken_for_a_kind():
    with pytest.raises(jo.InputError, match="load_rule"):
        jo.train(jo.load_problem(jo.example("newsvendor")), "rule.json")


@pytest.mark.parametrize(
    ("given", "advice"),
    [({"optimiser": optax.adam}, "optax.adam"), ({"checkpoint": "run"}, "CheckpointFile")],
)
def test_a_wrong_kind_of_optimiser_or_checkpoint_is_a_clear_error(given, advice):
    with pytest.raises(jo.InputError, match=advice):
        train_plain(**given)


def test_unlimited_capacity_leaves_a_neural_rule_s_slopes_finite():
    problem = jo.load_problem(jo.example("newsvendor"))
    assert np.isinf(problem.capacity.order).all()
    start = jax.tree.map(lambda x: x + 0.1, jo.NeuralRule.start(problem))
    slopes = jax.grad(lambda rule: jo.path_costs(problem, rule, [1.0, 0.0, 0.0]))(start)
    assert all(np.isfinite(slope).all() for slope in jax.tree.leaves(slopes))


def test_an_interrupted_command_says_how_to_resume(cli, monkeypatch, tmp_path):
    def interrupted(*_, **__):
        (tmp_path / "rule.json.checkpoint").touch()
        raise KeyboardInterrupt

    monkeypatch.setattr(jo, "train", interrupted)
    status, _, err = cli("train", jo.example("newsvendor"), "--out", tmp_path / "rule.json")
    assert status == 130
    assert "--resume" in err


def test_the_command_asks_about_a_checkpoint_that_it_was_not_told_to_resume(cli, tmp_path):
    saved = tmp_path / "rule.json.checkpoint"
    saved.write_bytes(b"hours of work")
    status, _, err = cli("train", jo.example("newsvendor"), "--out", tmp_path / "rule.json")
    assert status == 2
    assert "--resume" in err
    assert saved.read_bytes() == b"hours of work"


def test_earlier_checkpoints_are_set_aside(tmp_path):
    path = tmp_path / "run"
    for number in (1, 2):
        path.write_bytes(b"earlier %d" % number)
        with pytest.warns(jo.JaxomniWarning, match=rf"kept as .*run\.{number}"):
            train_plain(checkpoint=jo.CheckpointFile(path))
    kept = [(tmp_path / name).read_bytes() for name in ("run.1", "run.2")]
    assert kept == [b"earlier 1", b"earlier 2"]
    train_plain(checkpoint=jo.CheckpointFile(path, resume=True))
