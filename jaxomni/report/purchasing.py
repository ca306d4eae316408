"""A catalogue's plan as a buyer reads it: what is spent, and a row for each product."""

import itertools

from jaxomni.model.channels import CHANNELS
from jaxomni.planning.catalogue import Catalogue
from jaxomni.planning.product_line import NO_ORDER_DAY
from jaxomni.report.plan import TERMS
from jaxomni.report.tables import Table, money, percent, units
from jaxomni.report.transfers import bars_of

_NO_SUPPLIER = "(no supplier)"
_EXPLAINED = 20


def spend_table(result: Catalogue) -> Table:
    suppliers = result.suppliers()
    keys = ["value", *["fee", "spend"] * any(one["fee"] for one in suppliers)]
    keys += ["extra_cost"] * any(one["extra_cost"] for one in suppliers)
    total = {key: sum(one[key] for one in suppliers) for key in ("lines", "units", *keys)}
    ranked = sorted(suppliers, key=lambda one: -one["spend"])
    unvalued = sum(line["value"] is None for line in result.purchase_orders())
    keys = keys if unvalued < total["lines"] or not unvalued else keys[1:]
    rows = [
        [one["supplier"] or _NO_SUPPLIER, f"{one['lines']:,}", units(one["units"])]
        + [money(one[key]) for key in keys]
        for one in (*ranked, *[total | {"supplier": "= In all"}] * (len(ranked) > 1))
    ]
    headings = {"value": "Value", "fee": "Fee", "spend": "Spend", "extra_cost": "Extra cost"}
    notes = [f"The budget is {money(result.budget)}."] * (result.budget is not None)
    for name in (one["supplier"] for one in ranked[:_EXPLAINED] if not one["lines"]):
        whys = (row["why"] for row in result.products.values() if row["supplier"] == name)
        closed = next((why for why in whys if why.startswith(NO_ORDER_DAY)), None)
        notes += [f"{name or _NO_SUPPLIER}: {closed}"] * bool(closed)
    notes += [f"{unvalued:,} line(s) have no unit cost, and so no value."] * bool(unvalued)
    notes += [
        "The extra cost is what topping up, cutting and waiting are expected to add in holding and "
        "in shortages."
    ] * ("extra_cost" in keys)
    columns = ["Supplier", "Lines", "Units", *(headings[key] for key in keys)]
    return Table(f"Purchase orders on {result.date}", columns, rows, " ".join(notes), wide=True)


def changes_table(result: Catalogue, most: int) -> Table:
    """The dearest first."""
    changed = [(key, row) for key, row in result.products.items() if row["order"] != row["alone"]]
    rows = [
        [key, units(row["order"]), money(row["extra_cost"]), row["why"]]
        for key, row in sorted(changed, key=lambda pair: -pair[1]["extra_cost"])[:most]
    ]
    note = f"The {most:,} dearest of {len(changed):,}; orders.csv has all." * (len(changed) > most)
    columns = ["Product", "Order", "Extra cost", "Why"]
    return Table("Topped up, cut or put off", columns, rows, note, wide=True, text_columns=(3,))


def product_table(result: Catalogue, most: int) -> Table:
    """Those that need a look come first, and then the largest orders."""
    looks = dict(result.needing_a_look(len(result.products)))
    others = sorted(
        (key for key in result.products if key not in looks),
        key=lambda key: (-(result.products[key]["value"] or 0), -result.products[key]["order"]),
    )
    keys = list(itertools.islice((*looks, *others), most))
    rows = [_cells(result, key, key in looks) for key in keys]
    optional = ("Name", "Location", "Supplier", "Group")
    columns = [
        name for name in (rows or [{}])[0] if name not in optional or any(row[name] for row in rows)
    ]
    note = (
        "Click a product for its sum and chart, or a heading to sort. Type look to see those that "
        "need one. The forecast is for the time until the delivery after this one."
    )
    note += (
        " With a warehouse, it is what the shops will draw by then, and a click also shows where "
        "the stock is and where it goes."
    ) * bool(result.warehouse)
    note += f" These are the first {most:,}; orders.csv has all." * (len(result.products) > most)
    return Table(
        "Today's orders",
        columns,
        [[row[name] for name in columns] for row in rows],
        note,
        sortable=True,
        text_columns=[k for k, name in enumerate(columns) if name in (*optional, "Note")],
        details=[_details(result, key, looks.get(key)) for key in keys],
    )


def _cells(result: Catalogue, key: str, look: bool) -> dict[str, str]:
    row, place = result.products[key], result._placed(key)
    cover = row["days_of_cover"]
    return {
        "Product": place["sku"] or key,
        "Name": row["name"],
        "Location": place["location"],
        "Supplier": row["supplier"],
        "Group": row["group"],
        "Stock": units(round(row["stock"], 1)),
        "On order": units(round(row["on_order"], 1)),
        "Forecast": f"{row['forecast_until_next']:,.1f}",
        "Days of cover": "" if cover is None else f"{cover:,.0f}",
        "Order": units(row["order"]),
        "Value": money(row["value"]),
        "At risk": money(row["at_risk"]),
        "Note": f"{'Needs a look. ' * look}{row['why']}".strip(),
    }


def _details(result: Catalogue, key: str, look: str | None) -> dict:
    row, chart = result.products[key], result._charts[key]
    shelves = [name for name in CHANNELS if f"stock_{name}" in row]
    lines = [["", *shelves]] * (len(shelves) > 1)
    for term, words in TERMS.items():
        lines.append([words, *(f"{round(row[f'{term}_{n}'], 1) + 0:,.1f}" for n in shelves)])
    lines.append(["= Order", *(units(row[name]) for name in shelves)])
    says = [f"Due on {row['due']}."] * bool(row["due"])
    says.append(
        f"{percent(row['lowest_fill_rate'])} of the demand that orders can reach will be met."
    )
    if row["apart"] not in (None, row["alone"]):
        says.append(
            f"The catalogue's rule moved the forecast, and the order from {units(row['apart'])}."
        )
    says += [f"It takes its season from {row['borrows_from']}."] * bool(row["borrows_from"])
    if row["order"] != row["alone"]:
        says.append(f"{row['why']} That is expected to cost {money(row['extra_cost'])}.")
    says += filter(None, [look or row["warnings"]])
    return {"sum": lines, "says": " ".join(says), "chart": chart, "bars": bars_of(result, key)}
