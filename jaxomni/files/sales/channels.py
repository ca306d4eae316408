"""Each row's channel, and a note of what went to each."""

import shlex

import numpy as np

from jaxomni.files.sales.cells import Column, as_text, key_of
from jaxomni.files.sales.layout import Layout
from jaxomni.files.sales.names import channel_of
from jaxomni.files.sales.pairs import groups
from jaxomni.files.schema import HistoryTable
from jaxomni.model.channels import CHANNELS
from jaxomni.runtime.errors import InputError

_SHOWN = 6


def ignored_rows(layout: Layout, options: HistoryTable) -> np.ndarray:
    names = set(map(key_of, options.ignore_channel))
    found = np.zeros(len(layout.table.body), bool)
    for column in _sources(layout) if names else ():
        found |= column.each(lambda cell: key_of(cell) in names)
    return found


def channels_of(layout: Layout, options: HistoryTable, keep: np.ndarray) -> np.ndarray:
    """Positions in CHANNELS, for the rows to `keep`."""
    sources = _sources(layout)
    every = {key_of(cell) for column in sources for cell in column.values}
    for channel, names in options.channel_names().items():
        if every.isdisjoint(map(key_of, names)):
            where = " or ".join(f"'{column.name}'" for column in sources[:-1] or sources)
            raise InputError(f"--{channel} is '{names[0]}', but no row of {where} says so.")
    column = sources[-1].only(keep)
    found = [channel_of(cell, options) for cell in column.values]
    keys = [key_of(cell) for cell in column.values]
    named = map(key_of, options.store + options.online)
    if {"shop", "pointofsale"} <= set(keys) and "shop" not in named:
        # Beside a point of sale, "Shop" is Shopify's app.
        found[keys.index("shop")] = None
    found = [channel or layout.export.other_channel for channel in found]
    if None in found:
        raise InputError(_question(column, found))
    channels = np.array([CHANNELS.index(str(name)) for name in found])[column.codes]
    routed = layout.export.reasons if layout.channel == layout.export.channel else None
    reasons = routed.only(keep) if routed else column
    if routed or not set(keys) <= set(CHANNELS):
        layout.table.notes.append(_note(reasons, channels, layout.rough_units[keep]))
    return channels


def _sources(layout: Layout) -> list[Column]:
    """The columns whose values an option may name. The last is the channel's own."""
    if layout.channel is None:
        return []
    clues = layout.export.clues if layout.channel == layout.export.channel else ()
    return [layout.table.column(index) for index in (*clues, layout.channel)]


def _note(reasons: Column, channels: np.ndarray, units: np.ndarray) -> str:
    group = groups([channels, reasons.codes])
    first, sold = np.unique(group, return_index=True)[1], np.bincount(group, units.clip(0))
    parts = []
    for channel in np.unique(channels):
        own = [g for g in np.argsort(-sold, kind="stable") if channels[first[g]] == channel]
        texts = [as_text(reasons.values[reasons.codes[first[g]]]) for g in own[:_SHOWN]]
        shown = [f"'{text:.40}'" if text else "blank" for text in texts]
        listed = ", ".join(f"{s} ({sold[g]:,.10g})" for s, g in zip(shown, own, strict=False))
        more = f" and {len(own) - _SHOWN:,} more" * (len(own) > _SHOWN)
        parts.append(f"{CHANNELS[channel]} has {listed}{more}")
    return f"Units by channel: {'; '.join(parts)}. --store, --pickup and --online move one."


def _question(column: Column, found: list[str | None]) -> str:
    unknown = [index for index, channel in enumerate(found) if channel is None]
    counts, ways = np.bincount(column.codes), ""
    for index in unknown[:_SHOWN]:
        value = shlex.quote(as_text(column.values[index]))
        given = ", ".join(f"--{channel} {value}" for channel in CHANNELS)
        ways += f"\n  {counts[index]:,} row(s): {given} or --ignore-channel {value}"
    more = f"\n  and {len(unknown) - _SHOWN:,} more" * (len(unknown) > _SHOWN)
    place = column.place(unknown[0]).replace(" is ''", " is blank")
    return (
        f"{place}, which is no known channel. Say which it is, or leave it out with "
        f"--ignore-channel.{ways}{more}"
    )
