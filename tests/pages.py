"""Run a page's examples in the current folder: python tests/pages.py PAGE...

`python` blocks run, and so do `console` lines with a $. Output that the page shows, after such a
line or in a `text` block straight after Python, must be what is printed. Numbers may differ a
little, as training does from one processor to another, and "..." stands for lines left out. A
`toml` block with a title is saved under that name.
"""

import contextlib
import io
import math
import re
import shlex
import sys
from pathlib import Path

from jaxomni.cli.app import main

BLOCK = re.compile(
    r"^```(python|console|toml title=\S+)\n(.*?)^```(?:\n\n```text\n(.*?)^```)?",
    re.MULTILINE | re.DOTALL,
)
NUMBER = r"\d[\d,]*(?:\.\d+)?"


def run_page(page):
    names = {}
    for language, code, shown in BLOCK.findall(Path(page).read_text(encoding="utf-8")):
        if language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as out:
                exec(compile(code, str(page), "exec"), names)
            require_shown(shown, out.getvalue())
        elif language == "console":
            for line, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", code, re.MULTILINE):
                require_shown(shown, run_line(line))
        else:
            Path(language.partition("=")[2].strip('"')).write_text(code, encoding="utf-8")


def run_line(line):
    """What it prints."""
    command, _, target = line.partition("  #")[0].partition(" > ")
    program, *arguments = shlex.split(command)
    if program == "head":
        return "".join(Path(arguments[1]).read_text().splitlines(True)[: -int(arguments[0])])
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main(arguments)
        except SystemExit as stop:
            assert stop.code == 0, f"{line}\n{err.getvalue()}"
    if target:
        Path(target.strip()).write_text(out.getvalue(), encoding="utf-8")
    return out.getvalue() + err.getvalue()


def require_shown(shown, printed):
    printed = " ".join(printed.split())
    for line in (" ".join(line.split()) for line in shown.splitlines()):
        if line.strip(".─"):
            pattern = f"({NUMBER})".join(map(re.escape, re.split(NUMBER, line)))
            found = (match.groups() for match in re.finditer(f"(?={pattern})", printed))
            wanted = re.findall(NUMBER, line)
            assert any(all(map(_close, wanted, one)) for one in found), (
                f"{line}\nis not in\n{printed}"
            )


def _close(shown, printed):
    last_digit = 10.0 ** -len(shown.partition(".")[2])
    one, other = (float(text.replace(",", "")) for text in (shown, printed))
    return math.isclose(one, other, rel_tol=0.03, abs_tol=2 * last_digit)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        run_page(name)
