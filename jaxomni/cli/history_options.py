"""The options that fit, plan and backtest share. Each overrides a key of the settings file."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

HistoryPaths = Annotated[
    list[Path],
    Argument(metavar="HISTORY...", help="Sales as CSV, TSV, gzip, Excel or Parquet; one or more."),
]
SettingsPath = Annotated[Path | None, Option("--settings", metavar="FILE", help="A settings file.")]
Product = Annotated[str | None, Option(metavar="CODE", help="Take this product alone.")]
Location = Annotated[
    str | None, Option(metavar="NAME", help="Take this location alone; see --location-column.")
]
Forecast = Annotated[
    Path | None, Option(metavar="FILE", help="Your own means, past and future, laid out as sales.")
]
Upcoming = Annotated[
    Path | None, Option(metavar="FILE", help="The drivers' values for the days to come.")
]
Model = Annotated[str | None, Option(help="auto (the default), alpha or varma.")]
Coverage = Annotated[float | None, Option(help="Share of errors that the support holds: 0.99.")]
Today = Annotated[
    str | None, Option(metavar="DATE", help="Plan for this date, and not the clock's: 2025-07-01.")
]
Outliers = Annotated[str | None, Option(help="A freak quantity: ignore (the default) or keep.")]
Silence = Annotated[
    str | None, Option(help="Sales that end suddenly: sold-out, stopped or auto (the default).")
]
Pack = Annotated[
    float | None, Option(metavar="SIZE", help="Order multiples of this; 1 for whole units.")
]

LeadTime = Annotated[
    str | None, Option(metavar="TIME", help='Where a product has none: periods, or as "10 days".')
]
OrderDays = Annotated[
    str | None, Option(metavar="DAYS", help='When orders are placed, as "mon" or "mon thu".')
]
Service = Annotated[
    float | None,
    Option(
        metavar="SHARE",
        parser=lambda text: float(text.removesuffix("%")) / (100 if text.endswith("%") else 1),
        help="The share of demand to meet from stock, as 0.95 or 95%.",
    ),
]
Budget = Annotated[
    float | None, Option(metavar="AMOUNT", help="The most that a catalogue may spend at a time.")
]

_TEXT, _NAMES = str | None, list[str] | None
_READING: dict[str, tuple[Any, str]] = {
    "date_column": (_TEXT, "The column of dates."),
    "product_column": (_TEXT, "The column of product codes."),
    "variant_column": (_NAMES, "A column, such as size, that parts a product; may be repeated."),
    "channel_column": (_TEXT, "The column that names the channel."),
    "units_column": (_TEXT, "The column of quantities."),
    "location_column": (_TEXT, "The column of shops, to plan each apart."),
    "count_rows": (bool | None, "Each row is one unit sold."),
    "products_across": (bool | None, "Each column of numbers is a product."),
    "fill_down": (bool | None, "A blank date or label is that of the row above."),
    "ignore_column": (_NAMES, "A column to leave out; may be repeated."),
    "where": (_NAMES, "COLUMN=VALUE or COLUMN!=VALUE: the rows to take; may be repeated."),
    "sold_status": (_NAMES, "A status whose rows count as sales; may be repeated."),
    "repeats": (_TEXT, "Rows that repeat others count once, or are added: once or add."),
    "stray_dates": (_TEXT, "Dates far from the others: drop or keep."),
    "store": (_NAMES, "A column, or a channel value, that is store sales; may be repeated."),
    "pickup": (_NAMES, "Likewise for pickup."),
    "online": (_NAMES, "Likewise for online."),
    "ignore_channel": (_NAMES, "A channel value to leave out; may be repeated."),
    "sheet": (_TEXT, "The workbook's sheet."),
    "encoding": (_TEXT, "The text encoding, such as cp1250."),
    "date_order": (_TEXT, "day-first, month-first or year-first."),
    "decimal": (_TEXT, "The decimal mark: . or ,"),
    "frequency": (_TEXT, "daily, weekly or monthly, if the dates mislead."),
    "weekly": (bool | None, "Sum daily sales to weeks."),
    "week_dates": (_TEXT, "Whether weekly sales are dated by the week's start or its end."),
    "missing": (_TEXT, "A period without rows is zero (the default), unknown or an error."),
    "blanks": (_TEXT, "A blank cell is unknown (the default), zero or an error."),
    "returns": (_TEXT, "Negative quantities: ignore (the default), net or error."),
    "driver": (_NAMES, "A column that moves demand, such as promotion or price; may be repeated."),
    "stockout_column": (_TEXT, "The column that marks rows on which stock ran out."),
    "in_stock_column": (_TEXT, "The column that is 0 or no where stock ran out."),
}


def with_reading_options(command: Callable) -> Callable:
    """Give a command the reading options, which it receives as the dictionary `reading`."""

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in _READING}
        given["drivers"] = given.pop("driver")
        command(**arguments, reading={k: v for k, v in given.items() if v is not None and v != []})

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]
    shared = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind, Option(help=text)],
        )
        for name, (kind, text) in _READING.items()
    ]
    wrapper.__signature__ = inspect.Signature(own + shared)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in own + shared}
    return wrapper
