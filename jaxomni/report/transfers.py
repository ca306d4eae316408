"""With a warehouse: where each product's stock is, and where it goes."""

from jaxomni.planning.backtest_result import METHODS
from jaxomni.planning.catalogue import Catalogue
from jaxomni.report.contents import counted
from jaxomni.report.tables import Table, more_of, number, percent, units


def sending_in_words(result: Catalogue) -> str:
    lines, later = result.transfers(), sum(x["units"] for x in result.transfers_on_arrival())
    sent = sum(line["units"] for line in lines if line["from"] == result.warehouse)
    between = sum(line["units"] for line in lines if line["from"] != result.warehouse)
    following = min((row["next_transfer"] for row in result.products.values()), default="")
    if lines:
        shops = counted(len({line["to"] for line in lines}), "shop")
        helped = f" and {units(between)} from other shops" * bool(between)
        words = f"Send {units(sent)} units from {result.warehouse}{helped} to {shops}."
    elif following > (result.date or "") and result.history and result.history.frequency == "daily":
        words = f"No send day; the next is {following}."
    else:
        words = "Nothing on hand is sent to the shops."
    more = (
        f" Once today's deliveries are in, send {units(later)} from them: transfers-on-arrival.csv."
    )
    return words + more * bool(later)


def transfer_tables(result: Catalogue, most: int, sortable: bool = False) -> list[Table]:
    def table(title: str, lines: list[dict]) -> Table:
        rows = [[x["sku"], x["from"], x["to"], units(x["units"])] for x in lines[:most]]
        columns, note = ["Product", "From", "To", "Units"], more_of(len(lines), most)
        return Table(title, columns, rows, note, sortable=sortable, wide=True, text_columns=(1, 2))

    return [
        table("Today's transfers", result.transfers()),
        table("Further transfers, once today's deliveries are in", result.transfers_on_arrival()),
    ]


def location_table(result: Catalogue, most: int) -> Table:
    every = result.location_rows()
    if result.command != "plan":
        rows = [
            [row["sku"], row["location"]]
            + [number(row[name]) for name in (*METHODS, "mean_stock")]
            + [_share(row["lowest_fill_rate"])]
            for row in every[:most]
        ]
        columns = ["Product", "Location", *METHODS, "Mean stock", "Met on time"]
        title, note = "Avoidable cost per period, by location", more_of(len(every), most)
        return Table(title, columns, rows, note, sortable=True, text_columns=(1,))
    shown = {
        "Stock": "stock",
        "Gets": "received",
        "Sends": "sent",
        **({"After deliveries": "on_arrival"} if result.transfers_on_arrival() else {}),
        "Asks for": "wanted",
        "On its way": "on_order",
        "Forecast": "forecast_until_next",
    }
    rows = [
        [row["sku"], row["location"]]
        + [_amount(row[key], key) for key in shown.values()]
        + [_share(row["fill_rate"])]
        for row in every[:most]
    ]
    note = (
        "A shop gets less than it asks for when the goods save more elsewhere, or are not there. "
        "The forecast is for the time that today's transfer must last. The share of demand met "
        "counts on no later help from other shops. "
    )
    columns, note = ["Product", "Location", *shown, "Demand met"], note + more_of(len(every), most)
    return Table("Where the stock is", columns, rows, note, sortable=True, text_columns=(1,))


def _amount(value: float | None, key: str) -> str:
    if value is None:
        return ""
    return f"{value:,.1f}" if key == "forecast_until_next" else units(round(value, 1))


def _share(rate: float | None) -> str:
    return "" if rate is None else percent(rate)


def bars_of(result: Catalogue, key: str) -> list[list]:
    """For the page's chart, by location: its name, and the units that stay, leave, are on their
    way, and are sent or bought for it today.
    """
    bars = []
    for row in result._locations.get(key, ()):
        new = result.products[key]["order"] if row["location"] == result.warehouse else 0
        parts = (
            max(row["stock"], 0) - row["sent"],
            row["sent"],
            row["on_order"],
            row["received"] + new,
        )
        bars.append([row["location"], *(round(max(x, 0), 1) for x in parts)])
    return bars
