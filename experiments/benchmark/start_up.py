"""How soon the command line answers."""

import subprocess
import sys
import tempfile
from pathlib import Path

from experiments.benchmark.harness import Row, measure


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
