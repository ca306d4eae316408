"""Finding the header, and what each column is for."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxomni.files.sales.cells import Column, as_text, is_empty, key_of
from jaxomni.files.sales.dates import readings
from jaxomni.files.sales.grid import Grid
from jaxomni.files.sales.quantities import looks_numeric
from jaxomni.files.schema import HistoryTable
from jaxomni.runtime.errors import InputError, suggestion


def _keys(names: str) -> tuple[str, ...]:
    return tuple(names.split())


# Within each role, earlier names win over later ones.
ROLE_NAMES = {
    "date": _keys(
        "date datum fecha data salesdate saledate transactiondate invoicedate orderdate "
        "datetime timestamp ds day weekstart weekending week month period"
    ),
    "product": _keys(
        "sku productid productcode itemid itemcode itemno stockcode articlenumber ean "
        "product item article artikel"
    ),
    "channel": _keys("channel saleschannel kanal canal fulfilment fulfillment"),
    "units": _keys(
        "units unitssold qty quantity qtysold quantitysold menge anzahl quantite "
        "cantidad sold demand forecast sales volume"
    ),
}
CHANNEL_NAMES = {
    "store": _keys(
        "store instore shop retail pos offline walkin bandm brickandmortar physical filiale laden"
    ),
    "pickup": _keys(
        "pickup bopis bops clickandcollect clickcollect clickncollect candc collect "
        "curbside kerbside storepickup instorepickup buyonlinepickupinstore abholung"
    ),
    "online": _keys(
        "online web ecommerce ecom webshop website internet onlineshop onlinestore "
        "delivery homedelivery"
    ),
}
TOTALS = _keys("total totals sum grandtotal subtotal summe gesamt gesamtergebnis totaal totale")
_AFFIXES = _keys("sales units qty quantity sold demand orders forecast")
_HEADER_ROWS = 100
NEEDED = (
    "A history needs a header row, a column of dates, and either a column per channel "
    "(date, store, "
    "pickup, online) or the columns date, channel and units, with one period or one sale a row."
)


class NoTableError(InputError):
    """The grid is not a history at all, so another sheet may be."""


@dataclass(frozen=True)
class Layout:
    """Wide if `by_channel` has entries; else `units` holds the quantities."""

    body: pd.DataFrame
    names: list[str]
    date: int
    product: int | None
    channel: int | None
    units: int | None
    by_channel: dict[int, str]
    notes: list[str]

    def column(self, index: int) -> Column:
        return Column.of(self.names[index], self.body[index])


def channel_of(name: Any, options: HistoryTable) -> str | None:
    """The channel that a column or a cell names. Naming a channel's own switches off the usual."""
    key, chosen = key_of(name), options.channel_names()
    for channel, names in chosen.items():
        if key in map(key_of, names):
            return channel
    bare = {key, *(key.removesuffix(a) for a in _AFFIXES), *(key.removeprefix(a) for a in _AFFIXES)}
    usual = (c for c, names in CHANNEL_NAMES.items() if c not in chosen and bare & set(names))
    return next(usual, None)


def find_layout(grid: Grid, options: HistoryTable) -> Layout:
    body, names, notes = split_header(grid, options)
    keys = [key_of(name) for name in names]
    sample = body.iloc[:_HEADER_ROWS]

    def named(role: str) -> int | None:
        if (wanted := getattr(options, f"{role}_column")) is not None:
            return _position(wanted, names, f"--{role}-column")
        found = [key for key in ROLE_NAMES[role] if key in keys]
        if role == "date":
            found = [key for key in found if _mostly(sample[keys.index(key)], readings)] or found[
                :0
            ]
        return _position(names[keys.index(found[0])], names, f"--{role}-column") if found else None

    date, product, channel, units = map(named, ("date", "product", "channel", "units"))
    if date is None:
        dated = [i for i in range(len(names)) if _mostly(sample[i], _is_written_date)]
        dated = dated or [keys.index(key) for key in ROLE_NAMES["date"] if key in keys][:1]
        if len(dated) != 1:
            error = InputError if dated else NoTableError
            raise error(f"Name the dates with --date-column: one of {_listed(names)}. {NEEDED}")
        date = dated[0]
    free = [i for i in range(len(names)) if i not in (date, product, channel) and keys[i]]
    by_channel: dict[int, str] = {}
    if channel is None:
        for channel_name, wanted in options.channel_names().items():
            by_channel |= {
                _position(name, names, f"--{channel_name}"): channel_name for name in wanted
            }
        if options.units_column is None:
            by_channel |= _usual_channels(
                names, free, options, has_units=units is not None and not by_channel
            )
    if by_channel:
        units = None
    elif units is None:
        numeric = [i for i in free if _mostly(sample[i], looks_numeric)]
        if len(numeric) != 1:
            raise InputError(
                "No column is recognised as sales. Name them with --store, --pickup and --online, "
                f"or with --units-column. The columns are {_listed(names)}. {NEEDED}"
            )
        units = numeric[0]
    if units is not None and channel is None:
        notes.append(f"There is no channel column, so '{names[units]}' counts as store demand.")
    if unused := [names[i] for i in free if i != units and i not in by_channel]:
        notes.append(f"Columns not used: {_listed(unused)}.")
    return Layout(body, names, date, product, channel, units, by_channel, notes)


def _usual_channels(
    names: list[str], free: list[int], options: HistoryTable, has_units: bool
) -> dict[int, str]:
    named = options.channel_names()
    found = {i: c for i in free if (c := channel_of(names[i], options)) and c not in named}
    for channel in set(found.values()):
        if len(twins := [names[i] for i, c in found.items() if c == channel]) > 1:
            raise InputError(
                f"The columns {_listed(twins)} could all be {channel} sales. Name one with "
                f"--{channel}, or repeat that option to add them up."
            )
    if has_units and list(found.values()) == ["store"]:
        raise InputError(
            f"The column '{names[next(iter(found))]}' could hold sales or name a branch. Say which "
            "column holds the sales, with --store or --units-column."
        )
    return found


def split_header(grid: Grid, options: HistoryTable) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The rows under the header, the columns' names, and notes."""
    cells, notes = grid.cells, list(grid.notes)
    if grid.header is not None:
        return cells, [as_text(name) for name in grid.header], notes
    top = [[_trimmed(cell) for cell in row] for row in cells.iloc[:_HEADER_ROWS].to_numpy(object)]
    filled = [[cell for cell in row if not is_empty(cell)] for row in top]
    wordy = [
        index
        for index, row in enumerate(filled)
        if (
            len(row) >= 2
            and not any(map(_is_written_date, row))
            and 2 * sum(map(looks_numeric, row)) < len(row)
        )
        or (
            len(row) == 1
            and is_empty(top[index][0])
            and not looks_numeric(row[0])
            and not readings(row[0])
        )
    ]
    date_names = [key_of(options.date_column)] if options.date_column else ROLE_NAMES["date"]

    def heads_data(index: int) -> bool:
        following = next((row for row in filled[index + 1 :] if row), [])
        return any(map(readings, following)) and len(following) > 1

    by_name = [i for i in wordy if any(key_of(cell) in date_names for cell in filled[i])]
    candidates = (
        [i for i in by_name if heads_data(i)]
        or by_name[-1:]
        or sorted(filter(heads_data, wordy), key=lambda i: -len(filled[i]))
    )
    if not candidates:
        raise NoTableError(f"No header row with dates under it was found. {NEEDED}")
    header = candidates[0]
    if skipped := sum(map(bool, filled[:header])):
        notes.append(f"Rows above the header skipped: {skipped}.")
    return cells.iloc[header + 1 :], [as_text(cell) for cell in top[header]], notes


def _trimmed(cell: Any) -> Any:
    return cell.strip() if isinstance(cell, str) else "" if pd.isna(cell) else cell


def _is_written_date(cell: Any) -> bool:
    """A bare number is a date only in a column that is named as one."""
    return bool(readings(cell)) and not looks_numeric(cell)


def _mostly(cells: pd.Series, test: Any) -> bool:
    filled = [cell for cell in map(_trimmed, cells.to_numpy(object)) if not is_empty(cell)]
    return 2 * sum(bool(test(cell)) for cell in filled) > len(filled)


def _position(wanted: str, names: list[str], option: str) -> int:
    found = [i for i, name in enumerate(names) if name == wanted]
    found = found or [i for i, name in enumerate(names) if key_of(name) == key_of(wanted) and name]
    if len(found) > 1:
        raise InputError(f"Two columns are named '{wanted}'. Rename one.")
    if not found:
        hint = suggestion(wanted, filter(None, names))
        raise InputError(f"{option} is '{wanted}', but there is no such column. {hint}")
    return found[0]


def _listed(names: list[str]) -> str:
    shown = [f"'{name:.40}'" for name in names if name]
    return ", ".join(shown[:20]) + f" and {len(shown) - 20} more" * (len(shown) > 20)
