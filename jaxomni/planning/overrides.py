"""Settings with some keys changed, as a product's row asks."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

from jaxomni.model.arrays import replace
from jaxomni.model.channels import CHANNELS
from jaxomni.model.shelves import Ordering
from jaxomni.planning.settings import DASH, Settings, weekdays_of


def overridden(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """Keys are those of the settings file, dotted, with a channel last or not."""
    if any(key.startswith(("initial.stock", "initial.ages")) for key in changes):
        settings = _without_others_stock(settings, changes)
    # Shorter keys first, so that one channel's value wins over that for all channels.
    for key in sorted(changes, key=len):
        value, (table, name, *channel) = changes[key], key.split(".")
        if name == "weekdays":
            days = weekdays_of(re.findall(r"[^\s,;|/]+", re.sub(DASH, "-", value)))
            settings = replace(settings, weekdays=days, ordering=Ordering())
            continue
        part = settings if table == "plan" else getattr(settings, table)
        if channel:
            value = _by_name(getattr(part, name)) | {channel[0]: value}
        if table == "lead_times" or name == "life":
            part = dataclasses.replace(part, **{name: int(value) if value % 1 == 0 else value})
        else:
            part = replace(part, **{name: value})
        settings = part if table == "plan" else replace(settings, **{table: part})
        if name == "on_order":
            settings = replace(settings, states_open_orders=True)
    return settings


def _without_others_stock(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """A product's own stock takes the place of the settings' ages, and the other way round."""
    start = settings.initial
    for name, other in (("stock", "ages"), ("ages", "stock")):
        own = [c for c in CHANNELS if {f"initial.{name}", f"initial.{name}.{c}"} & changes.keys()]
        if own and getattr(start, other) is not None:
            kept = {c: x for c, x in _by_name(getattr(start, other)).items() if c not in own}
            start = replace(start, **{other: kept or (None if other == "ages" else 0.0)})
    return replace(settings, initial=start)


def _by_name(value: Any) -> dict[str, Any]:
    if value is None:
        return {}
    return dict(value) if isinstance(value, Mapping) else dict.fromkeys(CHANNELS, value)
