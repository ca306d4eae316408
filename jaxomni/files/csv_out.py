"""Writing CSV that a spreadsheet opens safely."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxomni.files.disk import PathLike
from jaxomni.files.documents import plain
from jaxomni.files.writing import write_whole


def write_csv(
    path: PathLike,
    rows: Sequence[Mapping[str, Any]],
    columns: Sequence[str] = (),
    like: Path | None = None,
) -> None:
    """`columns` come first, and are written even if there are no rows."""
    names = list(dict.fromkeys([*columns, *(name for row in rows for name in row)]))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, names))
    writer.writerows([_cell(plain(row.get(name))) for name in names] for row in rows)
    write_whole(path, text.getvalue(), like)


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.12g}" if math.isfinite(value) else ""
    # A spreadsheet would run such text as a formula; the apostrophe marks it as text.
    if isinstance(value, str) and (value.lstrip()[:1] in set("=+-@") or value[:1] in set("\t\r")):
        return f"'{value}"
    return value
