import json
import os
import stat
import subprocess
import sys

import pytest
from problems import path_of

from jaxomni.files.writing import write_whole

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's special files")


@pytest.mark.parametrize("mode", ["a", "r+"])
def test_standard_output_is_written_through(mode, tmp_path):
    log = tmp_path / "log"
    log.write_text("earlier\n")
    script = "from jaxomni.files.writing import write_whole as w\n"
    script += "print(1); w('/dev/stdout', '2\\n'); w('/dev/fd/1', '3\\n'); print(4)"
    with open(log, mode) as stream:
        stream.seek(0, os.SEEK_END)
        subprocess.run([sys.executable, "-c", script], stdout=stream, check=True)
    assert log.read_text() == "earlier\n1\n2\n3\n4\n"


def test_a_rule_goes_to_an_open_file_or_a_device(cli, tmp_path):
    with open(tmp_path / "log", "a") as stream:
        print("earlier", file=stream, flush=True)
        assert cli("solve", path_of("scarf"), "--out", f"/dev/fd/{stream.fileno()}")[0] == 0
    earlier, rule = (tmp_path / "log").read_text().splitlines()
    assert (earlier, json.loads(rule)["kind"]) == ("earlier", "affine")
    assert cli("solve", path_of("scarf"), "--out", os.devnull)[0] == 0
    assert stat.S_ISCHR(os.stat(os.devnull).st_mode)


def test_an_existing_file_keeps_its_mode_and_its_link(tmp_path):
    file, link = tmp_path / "private", tmp_path / "link"
    file.write_text("old")
    file.chmod(0o600)
    link.symlink_to(file)
    write_whole(link, "new")
    assert (file.read_text(), stat.S_IMODE(file.stat().st_mode)) == ("new", 0o600)
    assert link.is_symlink()


@pytest.mark.parametrize(
    "arguments",
    [("run", "--out", "/proc"), ("run", "--out", "/proc/a/b"), ("solve", "--out", "/proc/x")],
)
def test_an_unwritable_folder_is_found_before_the_problem_is_read(cli, arguments):
    status, _, err = cli(*arguments, "no-such-problem.toml")
    assert status == 2
    assert "cannot be written" in err
