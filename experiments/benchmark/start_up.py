"""How soon the command line answers."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import jaxomni as jo
from experiments.benchmark.harness import Row, measure

_COMMANDS = {
    "simulate": "shop --rule rule.json",
    "train": "shop --out trained.json",
    "plan": "sales --settings settings",
    "run": "shop",
    "backtest": "sales --settings settings --last 91",
}


def _command(arguments, status):
    def work():
        with tempfile.TemporaryDirectory() as folder:
            (Path(folder) / "typo.toml").write_text("perods = 3")
            command = [sys.executable, "-m", "jaxomni", *arguments.split()]
            assert subprocess.run(command, cwd=folder, capture_output=True).returncode == status

    return work


def start_up():
    for work, arguments, status in (
        ("`jaxomni --help`", "--help", 0),
        ("a misspelt key", "solve typo.toml", 2),
    ):
        (result,) = measure((_command, arguments, status), repeats=3)
        yield Row(work, "", result._replace(megabytes=None))


def _on_examples(name, cold):
    folder = tempfile.TemporaryDirectory()
    cache = Path(folder.name, "cache")
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
    # As in an installed package, whose bytecode is kept.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    examples = {example: str(jo.example(example)) for example in ("shop", "sales", "settings")}

    def run(line):
        command = [sys.executable, "-m", "jaxomni", *(examples.get(x, x) for x in line.split())]
        subprocess.run(command, cwd=folder.name, env=environment, capture_output=True, check=True)

    def work():
        if cold:
            shutil.rmtree(cache, ignore_errors=True)
        run(f"{name} {_COMMANDS[name]}")

    run("solve shop --out rule.json")
    return work


def warm_and_cold():
    for name in _COMMANDS:
        contenders = ((_on_examples, name, cold) for cold in (False, True))
        results = (x._replace(megabytes=None) for x in measure(*contenders, repeats=3, warm=True))
        yield Row(f"`jaxomni {name}` on the examples, run again", "with an empty cache", *results)
