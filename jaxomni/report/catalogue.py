"""A catalogue's summary."""

import itertools
from dataclasses import replace

from jaxomni.planning.backtesting import METHODS
from jaxomni.planning.catalogue import Catalogue
from jaxomni.report.contents import ONE_SHELF, Contents, Section, counted
from jaxomni.report.forecast import draw_outlook
from jaxomni.report.tables import Table, number, percent, units

_MOST_ROWS, _MOST_ON_PAGE = 20, 10_000
_HELD = "Held, and in no order until this is settled"


def catalogue_tables(result: Catalogue) -> list[Table]:
    totals = [
        ["Products done", f"{len(result.products):,}"],
        ["Products failed", f"{len(result.failures):,}"],
    ]
    totals += [["Products held", f"{len(result.held):,}"]] * bool(result.held)
    totals += [["Done already by an earlier run", f"{result.reused:,}"]] * bool(result.reused)
    if result.command == "plan":
        columns, title = result.channels, "Today's orders"
        totals += [[f"Units to order, {name}", units(result.total(name) or 0)] for name in columns]
        totals.append(
            ["Expected cost, less the worth of stock left", number(result.total("expected_cost"))]
        )
    else:
        columns, title = METHODS, "Avoidable cost per period"
        totals += [
            [f"Avoidable cost per period, {name}", number(result.total(name))] for name in columns
        ]
    shown = units if result.command == "plan" else number
    rows = [
        [key, *(shown(row[name]) for name in columns)]
        for key, row in list(result.products.items())[:_MOST_ROWS]
    ]
    tables = [
        _reasons(_HELD, result.held, _MOST_ROWS),
        Table(
            "Totals",
            ["", "Value"],
            totals,
            " ".join([*result.notes, *[ONE_SHELF] * result._one_shelf]),
        ),
        _reasons("Failed", result.failures, _MOST_ROWS),
        Table("Most in need of a look", ["Product", "Why"], result.needing_a_look(), prose=True),
        Table(title, ["Product", *columns], rows, _more(len(result.products), _MOST_ROWS)),
    ]
    return [table for table in tables if table.rows]


def _reasons(title: str, reasons: dict[str, str], most: int) -> Table:
    rows, note = list(reasons.items())[:most], _more(len(reasons), most)
    return Table(title, ["Product", "Reason"], rows, note, prose=True, wide=True)


def _more(count: int, most: int) -> str:
    return f"The first {most:,} of {count:,}; --out and --json give all." * (count > most)


def _every_product(result: Catalogue) -> Table:
    planning = result.command == "plan"
    names = result.channels if planning else METHODS
    columns = [
        "Product",
        *(f"Order, {n}" if planning else n for n in names),
        "Lowest share met on time",
    ]
    doubtful = dict(result.needing_a_look(len(result.products)))
    rows = [
        [
            key,
            *(units(row[n]) for n in names),
            percent(row["lowest_fill_rate"]),
            "look" * (key in doubtful),
        ]
        for key, row in itertools.islice(result.products.items(), _MOST_ON_PAGE)
    ]
    note = "Click a heading to sort. Type look to see those that need one."
    if len(rows) < len(result.products):
        note += f" These are the first {len(rows):,}; the CSV file has all."
    title = "Today's orders" if planning else "Avoidable cost per period"
    return Table(title, [*columns, "Needs a look"], rows, note, sortable=True)


def _sections(result: Catalogue) -> list[Section]:
    reasons = dict(result.needing_a_look())
    charts = [
        (key, reasons[key], lambda _, outlook=outlook: draw_outlook(outlook))
        for key, outlook in result._outlooks.items()
    ]
    tables = catalogue_tables(result)[bool(result.held) : -1 if result.products else None]
    tables = [replace(table, note="") if table.title == "Totals" else table for table in tables]
    held = _reasons(_HELD, result.held, _MOST_ON_PAGE)
    warned = {key: row["warnings"] for key, row in result.products.items() if row["warnings"]}
    return [
        Section("", [held, _every_product(result), *tables]),
        Section("Those most in need of a look", charts),
        Section("", [_reasons("Warnings by product", warned, _MOST_ON_PAGE)], closing=True),
    ]


def of_catalogue(result: Catalogue) -> Contents:
    done, planning = counted(len(result.products), "product"), result.command == "plan"
    if result.places:
        done = counted(len(result.products), "pair") + " of a product and a location"
    if planning:
        amounts = ", ".join(
            f"{units(result.total(name) or 0)} for {name}" for name in result.channels
        )
        lead = [f"Across {done}, order {amounts}."]
    else:
        ours, theirs = (number(result.total(name)) for name in ("jaxomni", "textbook"))
        lead = [
            f"Across {done}, the avoidable cost per period was {ours}, against {theirs} "
            "for the textbook rule."
        ]
    if result.held:
        lead.append(f"{len(result.held):,} held for an answer, below and in held.csv.")
    if result.failures:
        lead.append(f"{len(result.failures):,} failed and are in no total; failures.csv says why.")
    sheets = {
        "orders" if planning else "backtest": result.rows(),
        "failures": result.failure_rows(),
        "held": result.held_rows(),
        "warnings": result._warning_rows(),
    }
    title = "Today's orders" if planning else "Backtest"
    notes = [
        *result._warnings.get("", ()),
        *result.notes,
        *[ONE_SHELF] * result._one_shelf,
        "Each product is planned alone: they share no limit.",
        "Customers who are not served wait, unless a lost cost is given.",
    ]
    return Contents(
        result.command,
        f"{title}: the catalogue",
        lead,
        [],
        notes,
        sheets=sheets,
        sections=_sections(result),
    )
