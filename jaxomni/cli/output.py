"""Printing a result, as tables or as JSON."""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import jaxomni
from jaxomni.files.disk import PathLike
from jaxomni.runtime.errors import distinct, warned_so_far

if TYPE_CHECKING:
    from jaxomni.report.tables import Table


def finish(result: Any, out: PathLike | None, as_json: bool, said: Sequence[str] = ()) -> None:
    """Write the report and print the result. Neither is lost if the other fails."""
    from jaxomni.report.summary import tables_of

    if "warnings" in vars(result):
        result = replace(result, warnings=distinct(result.warnings, warned_so_far()))
    try:
        page = jaxomni.write_report(result, out) if out else None
    finally:
        show(result.to_dict(), tables_of(result), as_json, said)
    if page:
        print(f"The report is {page}", file=sys.stderr)


def show(numbers: dict, tables: Iterable["Table"], as_json: bool, said: Sequence[str] = ()) -> None:
    """`said` are notes that have been printed already."""
    if as_json:
        from jaxomni.files.documents import to_json

        warnings = distinct(numbers.get("warnings", ()), warned_so_far())
        print(to_json(numbers | {"warnings": list(warnings)}), end="")
        return
    old = " ".join(said)
    print_tables(replace(table, note=table.note.replace(old, "").strip()) for table in tables)


def print_tables(tables: Iterable["Table"], aside: bool = False) -> None:
    """`aside` sends them to standard error."""
    from rich import box
    from rich.console import Console
    from rich.table import Table as Grid

    # Without markup, a product named [red] stays text.
    console = Console(markup=False, highlight=False, emoji=False, stderr=aside)
    for table in tables:
        console.print(table.title, style="bold")
        grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, show_header=any(table.columns))
        short = all(len(row[0]) < 24 for row in table.rows)
        for index, name in enumerate(table.columns):
            grid.add_column(
                name,
                justify="right"
                if index and not (table.prose or index in table.text_columns)
                else "left",
                overflow="fold",
                no_wrap=short and index == 0,
            )
        for row in table.rows:
            grid.add_row(*row)
        if table.rows:
            console.print(grid)
        if table.note:
            console.print(table.note, style="dim")
        console.print()
