"""Any source as a grid of cells, before anything is known about its layout."""

import csv
import gzip
import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxomni.files.disk import marked_encoding, read_bytes
from jaxomni.files.schema import HistoryTable
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, require_choice

_DELIMITERS = "\t;|,"
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "cp936", "cp949"]
_SMALLER = "Split it by product, or sum it to days."


@dataclass(frozen=True)
class Grid:
    """Cells are text, or numbers and dates where the source has types. The index is the row
    number.
    """

    cells: pd.DataFrame
    header: list[Any] | None = None  # known in advance for frames
    delimiter: str | None = None
    notes: tuple[str, ...] = ()


def grids(source: Any, options: HistoryTable) -> Iterator[Grid]:
    """One grid, or one per sheet of a workbook."""
    if hasattr(source, "columns"):
        yield _from_frame(source)
        return
    content = read_bytes(source, limits.HISTORY_BYTES, _SMALLER)
    if content.startswith(b"\x1f\x8b"):
        content = _gunzip(content)
    if content.startswith(b"PAR1"):
        yield _from_parquet(content)
    elif content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        yield from _from_workbook(content, options.sheet)
    else:
        yield _from_text(content, options)


def _too_large(what: str) -> InputError:
    return InputError(
        f"{what} more than the limit of {limits.HISTORY_BYTES // 2**20} MB. {_SMALLER}"
    )


def _require_cells(count: int) -> None:
    if count > limits.HISTORY_CELLS:
        raise InputError(
            f"has {count:,} cells, above the limit of {limits.HISTORY_CELLS:,}. {_SMALLER}"
        )


def _gunzip(content: bytes) -> bytes:
    parts, size = [], 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            while block := file.read(2**24):
                parts.append(block)
                if (size := size + len(block)) > limits.HISTORY_BYTES:
                    raise _too_large("unpacks to")
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"is a damaged gzip file ({error}). Export it again.") from None
    return b"".join(parts)


def _from_frame(frame: Any) -> Grid:
    if not isinstance(frame, pd.DataFrame):
        frame = frame.to_pandas()
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
    return Grid(cells, list(frame.columns))


def _from_parquet(content: bytes) -> Grid:
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        info = file.metadata
        _require_cells(info.num_rows * info.num_columns)
        if (
            sum(info.row_group(i).total_byte_size for i in range(info.num_row_groups))
            > limits.HISTORY_BYTES
        ):
            raise _too_large("unpacks to")
        return _from_frame(file.read().to_pandas())
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"is a damaged Parquet file ({error}). Export it again.") from None


def _from_workbook(content: bytes, sheet: str | None) -> Iterator[Grid]:
    import python_calamine

    try:
        if content.startswith(b"PK"):
            _check_archive(content)
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet is not None:
            require_choice("sheet", sheet, book.sheet_names)
        for name in book.sheet_names if sheet is None else [sheet]:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            cells = pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype=object)
            several = sheet is None and len(book.sheet_names) > 1
            yield Grid(
                cells, notes=(f"Read the sheet '{name}' only; --sheet picks another.",) * several
            )
    except (
        python_calamine.CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        EOFError,
        NotImplementedError,
        UnicodeDecodeError,
    ) as error:
        raise InputError(
            f"is not a workbook that can be opened ({error}). Save it as CSV."
        ) from None


def _check_archive(content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.HISTORY_BYTES:
            raise _too_large("unpacks to")
        # A sheet is held as a full rectangle, so one stray cell far away would exhaust memory.
        for member in archive.infolist():
            if member.filename.startswith("xl/worksheets/") and not member.flag_bits & 1:
                text = archive.read(member)
                columns = set(re.findall(rb'<c r="([A-Z]{1,3})', text))
                width = max(
                    (sum((c - 64) * 26**k for k, c in enumerate(n[::-1])) for n in columns),
                    default=0,
                )
                rows = max(map(int, re.findall(rb'<c r="[A-Z]+(\d{1,9})', text)), default=0)
                _require_cells(width * rows)


def _from_text(content: bytes, options: HistoryTable) -> Grid:
    text, notes = _decode(content, options.encoding)
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if not text.strip():
        raise InputError("is empty. `jaxomni example sales` prints a history to start from.")
    if "\0" in text:
        raise InputError(
            "is not text. Give CSV, TSV, gzip, Excel or Parquet, or name the --encoding."
        )
    head = [line for line in text[: 2**20].split("\n")[:300] if line.strip()]
    delimiter = max(_DELIMITERS, key=lambda mark: _regularity(head, mark))
    width = 2 + max(line.count(delimiter) for line in head or [""])
    _require_cells(width * (text.count("\n") + 1))
    try:
        cells = pd.read_csv(
            io.BytesIO(text.encode(errors="replace")),
            sep=delimiter,
            names=range(width),
            header=None,
            index_col=False,
            dtype="category",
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
    return Grid(cells.set_axis(range(1, len(cells) + 1)), None, delimiter, notes)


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


def _decode(content: bytes, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    known = encoding or marked_encoding(content)
    try:
        return content.decode(known or "utf-8"), ()
    except LookupError:
        raise InputError(f"--encoding is '{encoding}': give one such as utf-8 or cp1252.") from None
    except UnicodeError as error:
        if known:
            raise InputError(f"is not valid {known} ({error}). Name another --encoding.") from None

    from charset_normalizer import from_bytes

    unusual = b"\n".join(re.findall(rb"(?m)^.*[\x80-\xff].*$", content[: 2**22])[:500])
    guesses = from_bytes(unusual, cp_isolation=_CODE_PAGES)
    best = guesses.best()
    # Western European is by far the likeliest, so another must be clearly better.
    western = any("cp1252" in g.could_be_from_charset and g.chaos <= 0.1 for g in guesses)
    chosen = (
        "cp1252"
        if best is None or western or not re.search(rb"[\x80-\xff]{3}", unusual)
        else best.encoding
    )
    note = f"The text is not UTF-8, and was read as {chosen}; --encoding names another."
    return content.decode(chosen, errors="replace"), (note,)
