"""The visible sheets of a workbook, as rows of cells."""

import contextlib
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from xml.etree import ElementTree

from jaxomni.files.sales.sizes import require_bytes, require_cells
from jaxomni.runtime.errors import InputError, require_choice

# A cell with only a colour or a border closes at once, and takes no memory.
_FILLED = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>\s*<(?!/)')
_DAMAGE = (zipfile.BadZipFile, zlib.error, OSError, EOFError, NotImplementedError, UnicodeError)


def sheets(content: bytes, wanted: str | None) -> Iterator[tuple[str, list[list], tuple[str, ...]]]:
    """Each sheet's name, rows and notes."""
    import python_calamine as calamine

    try:
        archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
        if archive:
            require_bytes(sum(member.file_size for member in archive.infolist()))
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        shown = calamine.SheetVisibleEnum.Visible
        hidden = [sheet.name for sheet in book.sheets_metadata if sheet.visible != shown]
        names = [name for name in book.sheet_names if name not in hidden]
        if wanted is not None:
            require_choice("sheet", wanted, book.sheet_names)
            names, hidden = [wanted], []
        for name in names:
            if archive:
                _check_size(archive, name)
            notes = [f"Read the sheet '{name}' only; --sheet picks another."] * (len(names) > 1)
            notes += [f"Hidden sheets skipped: {', '.join(hidden)}."] * bool(hidden)
            sheet = book.get_sheet_by_name(name, load_merged_cells=False)
            yield name, sheet.to_python(skip_empty_area=False), tuple(notes)
    except (InputError, GeneratorExit):
        raise
    except BaseException as error:
        # A value beyond Python's range, such as a huge duration, makes the reader panic.
        unreadable = (calamine.CalamineError, OverflowError, ValueError, *_DAMAGE)
        if not isinstance(error, unreadable) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"is not a workbook that can be opened ({error}). Save it as CSV."
        ) from None


def _check_size(archive: zipfile.ZipFile, sheet: str) -> None:
    """A sheet is held as a full rectangle, so one stray value far away would exhaust memory."""
    own = _file_of(archive, sheet)
    for member in archive.infolist():
        name = member.filename
        if name.startswith("xl/worksheets/") and name.endswith(own) and not member.flag_bits & 1:
            cells = _FILLED.findall(archive.read(member))
            letters = max({c for c, _ in cells}, key=lambda c: (len(c), c), default=b"")
            width = sum((c - 64) * 26**k for k, c in enumerate(letters[::-1]))
            require_cells(width * max((int(row) for _, row in cells), default=0))


def _file_of(archive: zipfile.ZipFile, sheet: str) -> str:
    """The end of the sheet's name in the archive; empty, which all match, if that is unclear."""
    with contextlib.suppress(KeyError, StopIteration, ElementTree.ParseError, RuntimeError):
        book, links = (
            ElementTree.fromstring(archive.read(f"xl/{name}"))
            for name in ("workbook.xml", "_rels/workbook.xml.rels")
        )
        entry = next(e for e in book.iterfind(".//{*}sheet") if e.get("name") == sheet)
        link = next(value for key, value in entry.items() if key.endswith("}id"))
        return "/" + next(e.attrib["Target"] for e in links if e.get("Id") == link).split("/")[-1]
    return ""
