"""Any source as a grid of cells, before anything is known about its layout."""

import csv
import gzip
import io
import os
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from jaxomni.files.disk import decode, read_bytes
from jaxomni.files.sales.sizes import SMALLER, require_bytes, require_cells
from jaxomni.files.sales.workbooks import sheets
from jaxomni.files.schema import HistoryTable
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError

_DELIMITERS = "\t;|,"


@dataclass(frozen=True)
class Grid:
    """Cells are text, or numbers and dates where the source has types. The index is the row
    number.
    """

    cells: pd.DataFrame
    header: list[Any] | None = None  # known in advance for frames
    delimiter: str | None = None
    notes: tuple[str, ...] = ()
    sheet: str = ""


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def grids(source: Any, options: HistoryTable, code_page: str | None = None) -> Iterator[Grid]:
    """One grid, or one per sheet of a workbook."""
    if not is_path(source):
        yield _from_frame(source)
        return
    content = read_bytes(source, limits.HISTORY_BYTES, SMALLER)
    if content.startswith(b"\x1f\x8b"):
        content = _gunzip(content)
    if content.startswith(b"PAR1"):
        yield _from_parquet(content)
    elif content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        for name, rows, notes in sheets(content, options.sheet):
            cells = pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype=object)
            yield Grid(cells, notes=notes, sheet=name)
    else:
        yield _from_text(content, Path(source).name, options.encoding, code_page)


def _gunzip(content: bytes) -> bytes:
    parts, size = [], 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            while block := file.read(2**24):
                parts.append(block)
                require_bytes(size := size + len(block))
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"is a damaged gzip file ({error}). Export it again.") from None
    return b"".join(parts)


def _from_frame(frame: Any) -> Grid:
    if not isinstance(frame, pd.DataFrame):
        frame = _as_pandas(frame)
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
    for index, kind in enumerate(cells.dtypes):
        if kind.kind == "m":
            cells[index] = "a duration"
        elif kind.kind == "O" and "mixed" in pd.api.types.infer_dtype(cells[index]):
            cells[index] = cells[index].map(_as_scalar)
    names = [
        " ".join(filter(None, map(str, name))) if isinstance(name, tuple) else name
        for name in frame.columns
    ]
    return Grid(cells, names)


def _as_scalar(cell: Any) -> Any:
    return cell if pd.api.types.is_scalar(cell) else f"a {type(cell).__name__}"


def _as_pandas(frame: Any) -> pd.DataFrame:
    """From Polars, lazy or not, or Arrow. What could never be sales becomes a word that says so."""
    import pyarrow

    if not any(hasattr(frame, name) for name in ("collect", "to_pandas")):
        raise InputError(f"is a {type(frame).__name__}: give a path or a data frame.")
    try:
        frame = frame.collect() if hasattr(frame, "collect") else frame
        table = frame.to_arrow() if hasattr(frame, "to_arrow") else frame
        for index, field in enumerate(table.schema if isinstance(table, pyarrow.Table) else ()):
            lasting = pyarrow.types.is_duration(field.type)
            if lasting or pyarrow.types.is_nested(field.type):
                words = pyarrow.repeat("a duration" if lasting else "a list", len(table))
                table = table.set_column(index, field.name, words)
        return table.to_pandas()
    except Exception as error:
        raise InputError(f"cannot be turned into a table ({error}).") from None


def _from_parquet(content: bytes) -> Grid:
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        info = file.metadata
        require_cells(info.num_rows * info.num_columns)
        require_bytes(sum(info.row_group(i).total_byte_size for i in range(info.num_row_groups)))
        return _from_frame(file.read())
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"is a damaged Parquet file ({error}). Export it again.") from None


def _from_text(content: bytes, name: str, stated: str | None, code_page: str | None) -> Grid:
    text, encoding = decode(content, stated, code_page)
    if not text.strip():
        raise InputError("is empty. `jaxomni example sales` prints a history to start from.")
    if "\0" in text:
        raise InputError(
            "is not text. Give CSV, TSV, gzip, Excel or Parquet, or name the --encoding."
        )
    head = [line for line in text[: 2**20].split("\n")[:300] if line.strip()]
    delimiter = max(_DELIMITERS, key=lambda mark: _regularity(head, mark))
    width = 2 + max(line.count(delimiter) for line in head or [""])
    if width * text.count("\n") > limits.HISTORY_CELLS:
        # A spreadsheet pads every row out to its farthest coloured cell.
        text = "\n".join(line.rstrip(delimiter) for line in text.split("\n")).rstrip("\n")
        width = 2 + max(line.rstrip(delimiter).count(delimiter) for line in head or [""])
    require_cells(width * (text.count("\n") + 1))
    try:
        cells = pd.read_csv(
            io.BytesIO(text.encode(errors="replace")),
            sep=delimiter,
            names=range(width),
            header=None,
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=delimiter != "\t",
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        reason = str(error).split("error: ")[-1].strip()
        raise InputError(
            f"is not a regular table ({reason}). Mend that row or its quotes."
        ) from None
    guessed = not (stated or code_page) and not encoding.startswith(("utf", "ascii"))
    notes = (_encoding_note(name, text, encoding),) if guessed else ()
    return Grid(cells.set_axis(range(1, len(cells) + 1)), None, delimiter, notes)


def _encoding_note(name: str, text: str, encoding: str) -> str:
    word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text[: 2**20])
    sample = f", which gives '{word[0]}'" if word else ""
    return (
        f"{name} is not UTF-8, and was read as {encoding}{sample}. "
        "If names are misspelt, give another with --encoding."
    )


def _regularity(lines: list[str], delimiter: str) -> float:
    """The share of lines that split into the same number of cells, if that is two or more."""
    try:
        widths = Counter(len(next(csv.reader([line], delimiter=delimiter))) for line in lines)
    except csv.Error:
        return 0.0
    width, count = widths.most_common(1)[0] if widths else (0, 0)
    return (count + sum(n for w, n in widths.items() if w > 1)) * (width > 1) + (
        delimiter == ","
    ) / 2 * (width < 2)
