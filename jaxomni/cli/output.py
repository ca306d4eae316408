"""Printing a result, as tables or as JSON."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxomni.report.tables import Table


def show(numbers: dict, tables: Iterable["Table"], as_json: bool) -> None:
    if as_json:
        from jaxomni.files.documents import to_json

        print(to_json(numbers), end="")
        return

    from rich import box
    from rich.console import Console
    from rich.table import Table as Grid

    # Without markup, a product named [red] stays text.
    console = Console(markup=False, highlight=False, emoji=False)
    for table in tables:
        console.print(table.title, style="bold")
        grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, show_header=any(table.columns))
        short = all(len(row[0]) < 24 for row in table.rows)
        for index, name in enumerate(table.columns):
            grid.add_column(
                name,
                justify="right" if index else "left",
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
