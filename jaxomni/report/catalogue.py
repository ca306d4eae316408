"""A catalogue's summary."""

import itertools
from dataclasses import replace

from jaxomni.model.channels import CHANNELS
from jaxomni.planning.backtest_result import METHODS
from jaxomni.planning.catalogue import Catalogue
from jaxomni.report.contents import ONE_SHELF, Contents, Section, counted
from jaxomni.report.purchasing import changes_table, product_table, spend_table
from jaxomni.report.tables import Table, money, more_of, number, percent, units
from jaxomni.report.transfers import location_table, sending_in_words, transfer_tables

_MOST_ROWS, _MOST_ON_PAGE = 20, 10_000
_HELD = "Held, and in no order until this is settled"


def catalogue_tables(result: Catalogue) -> list[Table]:
    totals = replace(
        _totals(result), note=" ".join([*result.notes, *[ONE_SHELF] * result._one_shelf])
    )
    held, failed = _reasons(_HELD, result.held, _MOST_ROWS), _failed(result)
    tables = [
        held,
        totals,
        _learning(result),
        _defaults(result),
        failed,
        _looks(result),
        _first_rows(result),
    ]
    if result.command == "plan":
        tables += [
            changes_table(result, _MOST_ROWS // 2),
            *transfer_tables(result, _MOST_ROWS),
            spend_table(result),
        ]
        if result.warehouse:
            tables.append(Table("To the shops", [""], [[sending_in_words(result)]], prose=True))
    return [table for table in tables if table.rows]


def _totals(result: Catalogue) -> Table:
    rows = [
        ["Products done", f"{len(result.products):,}"],
        ["Products failed", f"{len(result.failures):,}"],
    ]
    rows += [["Products held", f"{len(result.held):,}"]] * bool(result.held)
    rows += [["Done already by an earlier run", f"{result.reused:,}"]] * bool(result.reused)
    if result.command == "plan":
        rows += [[f"Units to order, {n}", units(result.total(n) or 0)] for n in _shelves(result)]
        cost = number(result.total("expected_cost"))
        rows.append(["Expected cost, less the worth of stock left", cost])
    else:
        rows += [[f"Avoidable cost per period, {n}", number(result.total(n))] for n in METHODS]
        rows += [[f"Demand met from stock, {n}", percent(result._fill_rate(n))] for n in METHODS]
    return Table("Totals", ["", "Value"], rows)


def _shelves(result: Catalogue) -> list[str]:
    """The channels that have orders of their own."""
    rows = result.products.values()
    return [name for name in CHANNELS if any(f"stock_{name}" in row for row in rows)]


def _first_rows(result: Catalogue) -> Table:
    planning = result.command == "plan"
    columns, shown = (_shelves(result), units) if planning else (list(METHODS), number)
    # Among many products, those that are ordered come first.
    ranked = sorted(result.products.items(), key=lambda pair: -(pair[1].get("value") or 0))
    if planning and len(ranked) > _MOST_ROWS:
        ranked = [(key, row) for key, row in ranked if row["order"]]
    rows = [[key, *(shown(row[name]) for name in columns)] for key, row in ranked[:_MOST_ROWS]]
    title = "Today's orders" if planning else "Avoidable cost per period"
    headings = ["Units"] if len(columns) == 1 else columns
    return Table(title, ["Product", *headings], rows, more_of(len(ranked), _MOST_ROWS))


def _defaults(result: Catalogue) -> Table:
    return Table(
        "Defaults that were used", [""], [[x] for x in result.defaults], prose=True, wide=True
    )


def _learning(result: Catalogue) -> Table:
    rows, said = result.products.values(), [result._learnt] * bool(result._learnt)
    if pooled := [row for row in rows if row.get("apart") is not None]:
        changed = sum(row["apart"] != row["alone"] for row in pooled)
        said.append(
            f"Today it suits {len(pooled):,} product(s), and changed {changed:,} order(s). The "
            "others, with a blank under apart in orders.csv, keep their own rule."
        )
    if young := sum(bool(row.get("borrows_from")) for row in rows):
        said.append(f"{young:,} young or new product(s) borrow a season, holidays or promotions.")
    return Table("Learnt together", [""], [[x] for x in said], prose=True, wide=True)


def _failed(result: Catalogue) -> Table:
    return _reasons("Failed", result.failures, _MOST_ROWS)


def _looks(result: Catalogue) -> Table:
    return Table(
        "Most in need of a look", ["Product", "Why"], result.needing_a_look(), prose=True, wide=True
    )


def _reasons(title: str, reasons: dict[str, str], most: int) -> Table:
    rows, note = list(reasons.items())[:most], more_of(len(reasons), most)
    return Table(title, ["Product", "Reason"], rows, note, prose=True, wide=True)


def _backtested_products(result: Catalogue) -> Table:
    looks = dict(result.needing_a_look(len(result.products)))
    rows = [
        [
            key,
            *(number(row[n]) for n in METHODS),
            percent(row["lowest_fill_rate"]),
            "Needs a look." * (key in looks),
        ]
        for key, row in itertools.islice(result.products.items(), _MOST_ON_PAGE)
    ]
    note = "Click a heading to sort. Type look to see those that need one."
    if len(rows) < len(result.products):
        note += f" These are the first {len(rows):,}; the CSV file has all."
    columns = ["Product", *METHODS, "Lowest share met on time", "Note"]
    return Table("Avoidable cost per period", columns, rows, note, sortable=True, text_columns=(5,))


def _sections(result: Catalogue) -> list[Section]:
    held = _reasons(_HELD, result.held, _MOST_ON_PAGE)
    tables = (
        [held, _backtested_products(result), location_table(result, _MOST_ON_PAGE)]
        if result.command != "plan"
        else [
            spend_table(result),
            held,
            product_table(result, _MOST_ON_PAGE),
            *transfer_tables(result, _MOST_ON_PAGE, sortable=True),
            location_table(result, _MOST_ON_PAGE),
            changes_table(result, _MOST_ROWS),
        ]
    )
    warned = {key: row["warnings"] for key, row in result.products.items() if row["warnings"]}
    return [
        Section(
            "",
            [
                *tables,
                _failed(result),
                _looks(result),
                _learning(result),
                _defaults(result),
                _totals(result),
            ],
        ),
        Section("", [_reasons("Warnings by product", warned, _MOST_ON_PAGE)], closing=True),
    ]


def of_catalogue(result: Catalogue) -> Contents:
    done, planning = counted(len(result.products), "product"), result.command == "plan"
    if result.places and not result.warehouse:
        done = counted(len(result.products), "pair") + " of a product and a location"
    if planning:
        lead = [f"Across {done}, order {units(result.total('order') or 0)} units"]
        lead[0] += f" for {money(result.spend)}." if result.spend else "."
        lead += [sending_in_words(result)] if result.warehouse else []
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
    if planning:
        sheets["purchase-orders"] = result.purchase_orders()
    if result.warehouse:
        sheets["locations" if planning else "backtest-locations"] = result.location_rows()
    if result.warehouse and planning:
        sheets["transfers-on-arrival"] = result.transfers_on_arrival()
        sheets["transfers"] = result.transfers()
    title = "Today's orders" if planning else "Backtest"
    notes = [
        *result._warnings.get("", ()),
        *result.notes,
        *[ONE_SHELF] * result._one_shelf,
        "Customers who are not served leave, unless a backlog cost is given and no price.",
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
