"""What has been released keeps working. Add to the fixtures; never rewrite them."""

import inspect
import json
import shutil

import jax
import numpy as np
import pytest
import typer
from problems import ROOT

import jaxomni as jo
from jaxomni.cli.app import app

FIXTURES = ROOT / "tests" / "fixtures"
V1, V02 = FIXTURES / "version-1", FIXTURES / "release-0.2.0"
# The fixtures list every name. These are results, which only jaxomni builds, and members that no
# released page showed.
RESULTS = """AffineBound Backtest Catalogue Comparison Estimate Fit Hindsight LowerBound Overview
    Plan Sensitivities Simulation Solution Stress Sweep Training Trajectories"""
UNDOCUMENTED = """allowances block_moments estimates factor_loadings failure_rows is_box label
    needing_a_look per_factor ranked reaching_back realise require_an_arrival variants"""


def public_interface():
    """For each public name its arguments, and for a class its members too; then the commands."""

    def arguments(function):
        parameters = inspect.signature(function).parameters.values()
        return [
            f"{'*' * (p.kind == p.KEYWORD_ONLY)}{p.name}{'=' * (p.default is not p.empty)}"
            for p in parameters
        ]

    names = {}
    for name in jo.__all__:
        thing = getattr(jo, name)
        is_error = inspect.isclass(thing) and issubclass(thing, Exception)
        names[name] = arguments(thing) if callable(thing) and not is_error else []
        ours = [c for c in getattr(thing, "__mro__", ()) if c.__module__.startswith("jaxomni")]
        for member in (member for owner in ours for member in vars(owner)):
            value = getattr(thing, member, None)
            if not member.startswith("_") and (
                inspect.isroutine(value) or inspect.isdatadescriptor(value)
            ):
                names[f"{name}.{member}"] = arguments(value) if callable(value) else []
    for name, command in typer.main.get_command(app).commands.items():
        names[f"jaxomni {name}"] = [
            f"*{flag}="
            for p in command.params
            for flag in p.opts + p.secondary_opts
            if flag[0] == "-"
        ]
    return names


@pytest.mark.parametrize("folder", [FIXTURES, V02])
def test_public_names_and_arguments_are_kept(folder):
    now = public_interface()
    for name, every in json.loads((folder / "public-interface.json").read_text()).items():
        if name.partition(".")[2] in UNDOCUMENTED.split():
            continue
        assert name in now
        if name in RESULTS.split():
            continue
        released = [a for a in every if not a.lstrip("*").startswith("_")]
        positional = [a.rstrip("=") for a in released if a[0] != "*"]
        assert [a.rstrip("=") for a in now[name][: len(positional)]] == positional, name
        assert {a.strip("*=") for a in released} <= {a.strip("*=") for a in now[name]}, name
        assert {a.lstrip("*") for a in now[name] if a[-1] != "="} <= {
            a.lstrip("*") for a in released
        }, name


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs" / "reference.md").read_text()
    assert [
        name for name in jo.__all__ if f"`{name}`" not in reference and f"`{name}(" not in reference
    ] == []


def expected(key, folder=V1):
    return json.loads((folder / "expected.json").read_text())[key]


def test_the_problem_and_settings_files():
    assert jo.solve(jo.load_problem(V1 / "problem.toml")).bound == pytest.approx(
        expected("bound"), rel=1e-6
    )
    settings = jo.load_settings(V1 / "settings.toml")
    problem = settings.problem(jo.load_problem(V1 / "problem.toml").demand)
    assert jo.solve(problem).bound == pytest.approx(expected("bound"), rel=1e-6)
    assert [settings.rule, settings.coverage, settings.pack, settings.reading] == expected(
        "settings"
    )


@pytest.mark.parametrize("kind", ["affine", "piecewise", "base-stock", "neural"])
def test_the_rule_files(kind):
    problem = jo.load_problem(V1 / "problem.toml")
    rule = jo.load_rule(V1 / f"{kind}.json", problem)
    costs = jax.jit(jo.path_costs)(problem, rule, np.array(expected("factors")))
    np.testing.assert_allclose(costs, expected(kind), rtol=1e-5)


@pytest.mark.slow
def test_the_checkpoint(tmp_path):
    steps, saved = (
        [],
        jo.CheckpointFile(shutil.copy(V1 / "training.checkpoint", tmp_path), resume=True),
    )
    problem = jo.load_problem(V1 / "problem.toml")
    result = jo.train(
        problem,
        "base-stock",
        steps=100,
        checkpoint=saved,
        progress=lambda done, _: steps.append(done),
    )
    assert steps == [100]
    assert result.mean == pytest.approx(expected("resumed"), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["base-stock", "neural"])
def test_a_checkpoint_on_lost_sales_goes_on_from_its_own_start(kind, tmp_path, cli_json):
    folder, out = V02.with_name("release-0.2.0-lost-sales"), tmp_path / kind
    shutil.copy(folder / f"{kind}.checkpoint", tmp_path)
    options = "--kind", kind, "--steps", 100, "--resume", "--out", out
    found = cli_json("train", folder / "problem.toml", *options)
    assert found["mean"] == pytest.approx(expected(kind, folder), rel=1e-4)


@pytest.mark.parametrize("kind", ["base-stock", "neural", "reorder-point"])
def test_the_files_of_real_shelves(kind):
    problem = jo.load_problem(V02 / "problem.toml")
    rule = jo.load_rule(V02 / f"{kind}.json", problem)
    costs = jax.jit(jo.path_costs)(problem, rule, np.array(expected("factors", V02)))
    np.testing.assert_allclose(costs, expected(kind, V02), rtol=1e-5)


def test_the_settings_of_what_is_known_ahead():
    settings = jo.load_settings(V02 / "settings.toml")
    assert settings.calendar == jo.Calendar(**expected("calendar", V02))
    assert settings.reading == expected("reading", V02)


def keys_of(value, path=""):
    """Every key at every depth. The items of a list share theirs."""
    if isinstance(value, list):
        return {key for item in value for key in keys_of(item, path)}
    pairs = value.items() if isinstance(value, dict) else ()
    return {key for name, item in pairs for key in (path + name, *keys_of(item, f"{path}{name}."))}


@pytest.fixture
def inside(tmp_path, monkeypatch):
    return lambda folder: monkeypatch.chdir(shutil.copytree(folder, tmp_path / "copy"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxomni.JaxomniWarning")
@pytest.mark.parametrize(
    ("folder", "line", "keys"),
    [
        pytest.param(folder, line, keys, id=f"{folder.name}: {line}")
        for folder in (V1, V02)
        for line, keys in json.loads((folder / "json-keys.json").read_text()).items()
    ],
)
def test_json_keys_are_kept(folder, line, keys, inside, cli_json):
    inside(folder)
    assert set(keys.split(", ")) - keys_of(cli_json(*line.split())) == set()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The stock and open orders in the settings")
def test_a_catalogues_folder_is_redone_with_a_note(inside):
    inside(V1)
    again, reused = (
        jo.plan_catalogue("sales.csv", "settings.toml", execution=jo.Execution(folder="catalogue"))
        for _ in range(2)
    )
    assert "2 product(s) in the folder were done again" in again.notes[-1]
    assert (list(again.products), again.reused, reused.reused) == (["bun", "loaf"], 0, 2)
