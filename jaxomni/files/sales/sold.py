"""Which columns hold what was sold. Name and values must both say so; else the user is asked."""

import re
import shlex
from typing import NamedTuple, NoReturn

import numpy as np

from jaxomni.files.sales.cells import Column, key_of, words_of
from jaxomni.files.sales.evidence import evidence_of, repeats
from jaxomni.files.sales.money import may_be_money
from jaxomni.files.sales.names import (
    Kind,
    channel_of,
    is_location,
    is_plain_word,
    is_total,
    kind_of,
)
from jaxomni.files.sales.pairs import groups
from jaxomni.files.sales.quantities import loose_number
from jaxomni.files.sales.table import Table
from jaxomni.files.schema import HistoryTable
from jaxomni.runtime.errors import InputError

_NAMED = (Kind.QUANTITY, Kind.COUNT, Kind.SALES, Kind.FORECAST)
_POSSIBLE = (*_NAMED, Kind.UNKNOWN, Kind.VAGUE)
_PRODUCT_CODE = re.compile(r"(sku|item|product|prod|art|article|plu|ean|code|id|no|nr)?\d+\w{0,3}")
_SHOWN = 12


class Amount(NamedTuple):
    """A column of units. Its heading may name a channel or a product."""

    column: int
    channel: str | None = None
    product: str | None = None


class Candidates:
    """`free` columns have no role yet. `keys` are the date and the other labels of the `rows`."""

    def __init__(
        self, table: Table, free: list[int], keys: list[Column], rows: np.ndarray, roles: set[str]
    ) -> None:
        self._table, self._free, self._rows, self._roles = table, free, rows, roles
        self._values = {i: evidence_of(table.sample(i, rows)) for i in free}
        self._kinds = {i: Kind.UNKNOWN if table.numbered else kind_of(table.names[i]) for i in free}
        self._numeric = [index for index in free if self._values[index].numeric]
        places = [i for i in free if is_location(table.names[i]) and not self._values[i].numeric]
        self._keys = keys + [table.column(index) for index in places]

    def choose(self, options: HistoryTable) -> list[Amount]:
        """No entry means that each row is one unit."""
        table = self._table
        named = {} if "channel" in self._roles else options.channel_names()
        settled = options.count_rows, options.products_across, options.units_column or named
        if sum(map(bool, settled)) > 1:
            raise InputError(
                "Give one of --count-rows, --units-column, --products-across, and columns named "
                "by --store, --pickup or --online."
            )
        if options.count_rows:
            return []
        if options.products_across:
            other = [i for i in self._numeric if self._kinds[i] not in _POSSIBLE]
            other = [i for i in other if is_plain_word(table.names[i]) or not table.names[i]]
            return self._as_products([i for i in self._numeric if i not in other], options)
        if named:
            given = {table.position(n, f"--{c}"): c for c, names in named.items() for n in names}
            usual = [] if options.units_column else self._channels(options, named)
            usual = [
                one for one in usual if one.column not in given and one.column in self._numeric
            ]
            return [*(Amount(*one) for one in given.items()), *usual]
        if options.units_column is not None:
            return [Amount(table.position(options.units_column, "--units-column"))]
        if table.numbered:
            self._ask("There is no header to say which column is sold.")
        return self._unaided(options)

    def _unaided(self, options: HistoryTable) -> list[Amount]:
        table = self._table
        channels = [] if "channel" in self._roles else self._channels(options, {})
        headed = [i for i in self._free if channel_of(table.names[i], options)]
        units = self._units(
            [i for i in self._numeric if "channel" in self._roles or i not in headed]
        )
        if units is not None and channels:
            return self._either(units, channels)
        if units is not None:
            return [Amount(units)]
        if channels:
            self._check_channels(channels)
            return channels
        return self._unnamed([i for i in self._numeric if not is_location(table.names[i])], options)

    def _units(self, numeric: list[int]) -> int | None:
        """The one column whose name says units, if there is one."""
        for kinds in ((Kind.QUANTITY,), (Kind.COUNT, Kind.SALES), (Kind.FORECAST,)):
            named = [index for index in numeric if self._kinds[index] in kinds]
            fit = [index for index in named if self._fault(index) is None]
            fit = [i for i in fit if "sold" in key_of(self._table.names[i])] or fit
            if len(fit) > 1 and not all(self._equal([index], fit[0]) for index in fit[1:]):
                self._ask("More than one column could be the units sold.", fit)
            if fit:
                return fit[0]
            if named and kinds == (Kind.QUANTITY,):
                self._ask(
                    f"{self._table.label(named[0])} has values that are no quantities.", named
                )
        return None

    def _fault(self, index: int) -> str | None:
        """Why the values cannot be trusted as quantities; the weaker the name, the sooner."""
        kind, values = self._kinds[index], self._values[index]
        plain_sales = kind == Kind.SALES and "orders" not in words_of(self._table.names[index])
        if values.priced or (values.cents and kind not in (Kind.QUANTITY, Kind.FORECAST)):
            return "looks like money"
        priced = kind in (Kind.SALES, Kind.VAGUE) and Kind.MONEY in self._kinds.values()
        if priced and (not values.whole or self._is_takings(index)):
            return "looks like money"
        if (plain_sales or kind == Kind.VAGUE) and self._may_be_money(index):
            return "may be money"
        if kind in (Kind.QUANTITY, Kind.FORECAST) or plain_sales:
            return None
        if values.years or values.serial:
            return "looks like years" if values.years else "looks like an identifier"
        return "looks like a flag" if values.flag and kind not in _NAMED else None

    def _channels(self, options: HistoryTable, named: dict) -> list[Amount]:
        """Columns headed by a channel's name, which hold numbers or nothing."""
        table = self._table
        found: dict[str, list[int]] = {}
        for index in self._free:
            channel, values = channel_of(table.names[index], options), self._values[index]
            empty = values.samples == "empty"
            if channel and channel not in named and (values.numeric or empty) and not values.priced:
                found.setdefault(channel, []).append(index)
        for channel, twins in found.items():
            kinds = {index: self._kinds[index] for index in twins}
            best = [i for i in twins if kinds[i] == Kind.QUANTITY] or [
                i for i in twins if kinds[i] in _NAMED or not self._is_label(i)
            ]
            if len(twins) > 1 and len(best) != 1:
                raise InputError(
                    f"The columns {table.listed(twins)} could all be {channel} sales. Name one "
                    f"with --{channel}, or repeat that option to add them up.{self._shown(twins)}"
                )
            found[channel] = best if len(twins) > 1 else twins
        return [Amount(columns[0], channel) for channel, columns in found.items()]

    def _either(self, units: int, channels: list[Amount]) -> list[Amount]:
        """A column of units stands beside columns named for channels."""
        columns, values = [one.column for one in channels], self._values
        if self._equal(columns, units) or self._kinds[units] == Kind.FORECAST:
            return channels
        sure = self._kinds[units] == Kind.QUANTITY
        rivals = [
            index
            for index in columns
            if values[index].numeric
            and not (self._is_label(index, sure) and self._kinds[index] == Kind.UNKNOWN)
            and not (values[index].cents and values[units].whole)
        ]
        if not rivals:
            return [Amount(units)]
        name = shlex.quote(self._table.names[rivals[0]])
        channel = channels[columns.index(rivals[0])].channel
        marks = f" If 1 marks a sale of that channel: --channel-column {name} --{channel} 1"
        marks += f" --{'online' if channel == 'store' else 'store'} 0"
        self._ask(
            f"{self._table.listed(rivals)} could hold sales or be a label, and "
            f"{self._table.label(units)} could be the sales.{marks * values[rivals[0]].flag}",
            [units, *rivals],
        )

    def _check_channels(self, channels: list[Amount]) -> None:
        table, columns = self._table, [one.column for one in channels]
        others = [i for i in self._numeric if i not in columns and not is_location(table.names[i])]
        for index in columns:
            values, column = self._values[index], table.column(index)
            if self._kinds[index] != Kind.UNKNOWN or not values.numeric:
                continue
            if values.constant:
                doubtful = values.labels and len(columns) == 1 and bool(others)
            elif len(columns) == 1:
                doubtful = self._is_label(index) or (values.flag and self._is_log())
            else:
                doubtful = self._is_label(index) and not repeats([*self._keys, column], self._rows)
            if doubtful:
                reason = f"{table.label(index)} could hold sales, or be a number or a flag."
                self._ask(reason, [index, *others])
        if not any(self._values[index].numeric for index in columns):
            self._ask("No column is recognised as sales.")

    def _unnamed(self, numeric: list[int], options: HistoryTable) -> list[Amount]:
        """With one row a period, a column that is named like nothing else is a product's sales."""
        names, kinds = self._table.names, self._kinds
        coded = [i for i in numeric if _PRODUCT_CODE.fullmatch(key_of(names[i]))]
        unknown = [i for i in numeric if (kinds[i] == Kind.UNKNOWN or i in coded) and names[i]]
        vague = [index for index in numeric if kinds[index] == Kind.VAGUE]
        alone = len(self._free) == 1
        lone = unknown + vague
        if doubtful := [i for i in numeric if self._fault(i) == "may be money"]:
            label = self._table.label(doubtful[0])
            self._ask(f"{label} may be money. If it is, export the quantities too.")
        if self._is_log():
            self._ask("No column is recognised as sales.")
        only = len(lone) == len(numeric) == 1 and not self._fault(lone[0])
        if only and (alone or self._values[lone[0]].whole):
            return [Amount(lone[0])]
        # A name such as "Day cream" is no known word, though it holds one.
        unclear = [
            index
            for index in numeric
            if index not in unknown and not is_plain_word(names[index]) and not self._fault(index)
        ]
        unclear = [
            i for i in unclear if names[i] and self._values[i].whole and not self._is_total(i)
        ]
        plain = all(self._values[i].whole and not self._fault(i) for i in unknown)
        spread = len(unknown) > 1 and "product" not in self._roles and not self._is_log()
        if spread and plain and not unclear:
            return self._as_products(unknown, options)
        self._ask("No column is recognised as sales.")

    def _as_products(self, columns: list[int], options: HistoryTable) -> list[Amount]:
        """Headings such as "Scone online" name a channel too, if all of them do."""
        if not columns or "product" in self._roles:
            raise InputError("--products-across needs columns of numbers, and no product column.")
        columns = [index for index in columns if not self._is_total(index)]
        if len(columns) > 2 and self._equal(columns[:-1], columns[-1]):
            columns = columns[:-1]
        split = []
        for index in columns:
            words = re.split(r"[\s_/:-]+", self._table.names[index])
            for end, rest in ((words[-1], words[:-1]), (words[0], words[1:])):
                if rest and (channel := channel_of(end, options)):
                    split.append(Amount(index, channel, " ".join(rest)))
                    break
        if len(split) == len(columns) and "channel" not in self._roles:
            return split
        return [Amount(i, product=self._table.names[i] or str(i + 1)) for i in columns]

    def _is_total(self, index: int) -> bool:
        return is_total(self._table.names[index])

    def _may_be_money(self, index: int) -> bool:
        numbers = self._numbers(index)
        labels = [column.codes[self._rows] for column in self._keys[1:]]
        by_date = np.argsort(self._keys[0].codes[self._rows], kind="stable")
        series = groups(labels) if labels else np.zeros(len(numbers), int)
        return may_be_money(numbers[by_date], series[by_date])

    def _is_takings(self, index: int) -> bool:
        """Whether every value is a whole number of times a price."""
        values = self._numbers(index)
        prices = (self._numbers(i) for i in self._numeric if self._kinds[i] == Kind.MONEY)
        return any(p.min() > 1 and not np.any(values % p) and np.any(values > p) for p in prices)

    def _numbers(self, index: int) -> np.ndarray:
        return np.nan_to_num(self._table.column(index).each(loose_number, float)[self._rows])

    def _is_log(self) -> bool:
        """Whether a period has several rows, so that a row is a sale or belongs to a place."""
        return repeats(self._keys, self._rows) > 0.1

    def _is_label(self, index: int, beside_units: bool = False) -> bool:
        values, name = self._values[index], self._table.names[index]
        if not is_location(name) and key_of(name) != "pos":
            return False
        return (values.labels or values.serial) and (
            values.constant or beside_units or self._is_log()
        )

    def _equal(self, parts: list[int], whole: int) -> bool:
        total = sum(map(self._numbers, parts))
        return bool(np.allclose(total, self._numbers(whole), rtol=1e-6, atol=0.02))

    def _shown(self, columns: list[int]) -> str:
        def line(index: int) -> str:
            kind, values = self._kinds[index], self._values[index]
            doubt = self._fault(index) if values.numeric else "text"
            if values.numeric and kind not in _POSSIBLE:
                doubt = f"named as {kind.value}"
            return f"\n  {self._table.label(index)}: {values.samples}" + f" ({doubt})" * bool(doubt)

        more = f"\n  and {len(columns) - _SHOWN} more" * (len(columns) > _SHOWN)
        return "".join(map(line, columns[:_SHOWN])) + more

    def _ask(self, reason: str, columns: list[int] | None = None) -> NoReturn:
        table = self._table
        columns = columns or (self._free if table.numbered else self._numeric or self._free)
        sold = [i for i in columns if i in self._numeric and self._kinds[i] in _POSSIBLE]
        sold = [index for index in sold if not is_location(table.names[index])] or sold
        sold = [index for index in sold if not self._values[index].priced]
        named = [index for index in sold if self._kinds[index] in _NAMED]
        likely = sorted(
            named or sold, key=lambda i: (bool(self._fault(i)), _POSSIBLE.index(self._kinds[i]))
        )
        # With several unknown columns none is suggested, as the first may hold anything.
        plain = bool(named) or len(likely) == 1
        name = shlex.quote(table.names[likely[0]] or str(likely[0] + 1)) if plain else "NAME"
        ways = [(f"--units-column {name}", "if that column holds the units sold, and not money")]
        if "channel" not in self._roles:
            ways.append((f"--store {name}", "with --pickup and --online, for a column per channel"))
        if len(likely) == len(sold) > 1 and "product" not in self._roles and not table.numbered:
            ways.append(("--products-across", "for a column per product; see --ignore-column"))
        if not named and (not likely or self._is_log()):
            ways.insert(len(ways) * bool(likely), ("--count-rows", "if each row is one unit"))
        reason += f" Choose one of {', '.join(option.split()[0] for option, _ in ways)}."
        texts = [index for index in columns if index not in self._numeric]
        if table.numbered and texts and "product" not in self._roles:
            ways.append((f"--product-column {texts[-1] + 1}", "as well, if it names the product"))
        width = max(len(option) for option, _ in ways)
        options = "".join(f"\n  {option:{width}}  {meaning}" for option, meaning in ways)
        raise InputError(f"{reason}{self._shown(columns)}\nFor example:{options}")
