"""The money that may go wrong with each product, and the few that are worth a look for it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxomni.planning.product_line import Facts

_FLAGGED = 0.1
# A cause is named if it is this share of the risk.
_NAMED = 0.25


class Risk(NamedTuple):
    at_risk: float
    risk: str  # its main causes, in words


def risk_of(row: Mapping[str, Any], facts: Facts, more_unmet: float) -> Risk:
    """Sales that will be missed, goods that will spoil, and the part of the order in doubt."""
    unmet, wasted = max(facts.unmet + more_unmet, 0), row.get("units_wasted") or 0.0
    spoilt = wasted / max(wasted + row["forecast"], 1e-9)
    size = f"{row['order']:,.0f} units" if row["value"] is None else f"{row['value']:,.2f}"
    basis = "on a guess" if facts.doubt == 1 else f"on a forecast that may be {facts.doubt:.0%} off"
    causes = {
        f"About {unmet:,.{int(unmet < 10)}f} units of demand will find no stock before the "
        "delivery after this one.": unmet * facts.price,
        f"About {spoilt:.0%} of the goods will spoil.": wasted * facts.unit_cost,
        f"An order of {size} rests {basis}.": row["order"] * facts.unit_cost * facts.doubt,
    }
    total = sum(causes.values())
    named = [words for words, amount in causes.items() if amount > _NAMED * total]
    return Risk(total, " ".join(sorted(named, key=lambda words: -causes[words])))


def worth_a_look(rows: Mapping[str, Mapping[str, Any]], planning: bool) -> dict[str, str]:
    """One product in ten, with why, by the money at stake. Today's largest order is among them."""
    count = math.ceil(_FLAGGED * len(rows))
    if planning:
        stakes = {key: (row["at_risk"], row["risk"]) for key, row in rows.items()}
    else:
        more = {key: row["jaxomni"] - row["textbook"] for key, row in rows.items()}
        words = "Costs {:,.3g} a period more than the textbook rule."
        stakes = {key: (amount, words.format(amount)) for key, amount in more.items()}
    ranked = sorted((key for key in rows if stakes[key][0] > 0), key=lambda key: -stakes[key][0])
    found = {key: stakes[key][1] for key in ranked[:count]}
    if planning and rows:
        largest = max(rows, key=lambda key: (rows[key]["value"] or 0, rows[key]["order"]))
        if rows[largest]["order"]:
            if largest not in found and len(found) == count > 1:
                found.popitem()
            found[largest] = f"Today's largest order. {stakes[largest][1]}"
    return {key: f"{why} {rows[key]['warnings']}".strip() for key, why in found.items()}
