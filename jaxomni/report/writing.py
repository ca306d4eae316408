"""`write_report`: a result as JSON, CSV files and one HTML page that needs no network."""

from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jaxomni.analysis.comparison import Comparison
from jaxomni.analysis.overview import Overview
from jaxomni.bounds.worst_case import Stress
from jaxomni.files.csv_out import write_csv
from jaxomni.files.disk import PathLike
from jaxomni.files.documents import to_json
from jaxomni.files.factors import save_numbers
from jaxomni.files.rules import save_rule
from jaxomni.files.workbook_out import purchase_workbook
from jaxomni.files.writing import write_whole
from jaxomni.planning.backtest_result import Backtest
from jaxomni.planning.catalogue import Catalogue
from jaxomni.planning.planner import Plan
from jaxomni.report.backtest import of_backtest
from jaxomni.report.bounds import of_stress
from jaxomni.report.catalogue import of_catalogue
from jaxomni.report.comparison import of_comparison
from jaxomni.report.contents import Contents, Plot, Section
from jaxomni.report.folder import SHEETS, predecessor, set_aside
from jaxomni.report.html import Picture, page_html
from jaxomni.report.overview import of_overview
from jaxomni.report.plan import of_plan
from jaxomni.report.reading import reading_table
from jaxomni.report.style import as_svg
from jaxomni.report.summary import figures_of
from jaxomni.report.tables import Table
from jaxomni.runtime.errors import InputError, distinct
from jaxomni.runtime.results import flat
from jaxomni.runtime.version import __version__

_CONTENTS: dict[type, Any] = {
    Overview: of_overview,
    Plan: of_plan,
    Catalogue: of_catalogue,
    Backtest: of_backtest,
    Comparison: of_comparison,
    Stress: of_stress,
}


def write_report(result: Any, folder: PathLike) -> Path:
    """Write a result as JSON, CSV files and one HTML page that needs no network.

    Args:
        result: Of `run`, `plan`, `backtest`, `compare` or `stress`.
        folder: Where the files go. An earlier plan or backtest there moves to `earlier`.

    Returns:
        The page's path.

    Examples:
        >>> import jaxomni as jo
        >>> files = jo.example("sales"), jo.example("settings")
        >>> jo.write_report(jo.plan(*files), "today").name
        'report.html'
    """
    if type(result) not in _CONTENTS:
        raise InputError(
            f"A {type(result).__name__} has no report; run, plan, backtest, compare and stress do."
        )
    parts, folder = _CONTENTS[type(result)](result), Path(folder)
    set_aside(folder, parts.command)
    # Before any file, so that a fault in drawing leaves no half of a report.
    page, workbook = _page(parts, result), None
    if "purchase-orders" in parts.sheets:
        workbook = purchase_workbook(
            result.suppliers(), parts.sheets["purchase-orders"], result.date
        )
    texts = {f"{parts.command}.json": to_json(result.to_dict(), indent=1), "report.html": page}
    for name, text in texts.items():
        write_whole(folder / name, text, predecessor(folder / name))
    # Orders come last: where they are, what qualifies them is too.
    sheets = {"warnings": [{"warning": message} for message in result.warnings]} | parts.sheets
    for name in sorted(sheets, key=lambda name: name.endswith(("orders", "transfers"))):
        path, rows = folder / f"{name}.csv", [flat(row) for row in sheets[name]]
        write_csv(path, rows, () if rows else SHEETS[name], predecessor(path))
    if workbook:
        path = folder / "purchase-orders.xlsx"
        write_whole(path, workbook, predecessor(path))
    if isinstance(result, Overview):
        if result.solution:
            save_rule(result.solution.rule, folder / "robust-rule.json", result.problem)
        if result.training:
            save_rule(result.training.rule, folder / "trained-rule.json", result.problem)
    if isinstance(result, Stress):
        save_numbers(folder / "factors.csv", result.factors)
        save_numbers(folder / "weights.csv", result.weights[:, None])
        if result.demands is not None and result.origins is not None:
            save_numbers(folder / "origins.csv", result.origins[:, None] + 1)
            save_numbers(folder / "worst-demands.csv", result.demands)
    return folder / "report.html"


def _page(parts: Contents, result: Any) -> str:
    libraries = (
        f"{name} {version(name)}" for name in ("jax", "cvxpylayers", "clarabel", "highspy", "numpy")
    )
    headlines = getattr(result, "_headlines", ())
    # A catalogue's page has a table of its products' warnings.
    notes = distinct(() if isinstance(result, Catalogue) else result.warnings, parts.notes)
    return page_html(
        title=parts.title,
        headlines=headlines,
        lead=parts.lead,
        sections=[
            section._replace(
                items=[_shown(item, result) for item in section.items if _has_content(item)]
            )
            for section in _sections(parts, result)
        ],
        notes=[note for note in notes if note not in headlines],
        seed=parts.seed,
        versions=", ".join([f"jaxomni {__version__}", *libraries]),
    )


def _sections(parts: Contents, result: Any) -> list[Section]:
    if parts.sections:
        first, *others = parts.sections
        return [first._replace(items=[*first.items, *_what_was_read(result)]), *others]
    tables = [*figures_of(result), *_what_was_read(result)]
    return [
        Section("", tables[:2]),
        Section("In pictures", parts.plots),
        Section("In numbers", tables[2:]),
    ]


def _has_content(item: Table | Plot) -> bool:
    return not isinstance(item, Table) or bool(item.rows)


def _shown(item: Table | Plot, result: Any) -> Table | Picture:
    return item if isinstance(item, Table) else Picture(*item[:2], as_svg(item[2](result)))


def _what_was_read(result: Any) -> list[Table]:
    history = getattr(getattr(result, "fit", result), "history", None)
    return [reading_table(replace(history, notes=()))] if history and history.columns else []
