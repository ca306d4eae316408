"""Rows of the product table that have no sales in the history."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from jaxomni.catalogue.job import Job
from jaxomni.catalogue.newcomers import GROUP, LIKE, has_stock, too_many_unsold
from jaxomni.files.stock.labels import Part, loosely
from jaxomni.forecasting.history import label_of

_WAREHOUSE = "If '{}' supplies the shops, give it as the name under [warehouse] in the settings."


def unsold_rows(job: Job) -> tuple[dict[Part, dict], list[str]]:
    """A result for each, and notes.

    In a table of settings, such a row is a slip. A stock export lists all that a shop has, so there
    it is held if it may need an order, and otherwise left out.
    """
    table, alike = job.stocks.table, defaultdict(list)
    if job.product is not None or job.location is not None:
        return {}, []
    for part in job.stocks.every:
        alike[_loosely(part)].append(f"'{label_of(*part)}'")
    results, left_out = {}, []
    unsold = too_many_unsold(job.sales, table) if job.learns else 0  # type: ignore[arg-type]
    for part in (part for part in table.rows if not job.stocks.is_sold(part)):
        changes, guesses = table.changes(*part), " or ".join(alike[_loosely(part)][:3])
        reason = "It has no sales in the history." + f" Did you mean {guesses}?" * bool(guesses)
        if job.settings.apart and changes.keys() & {LIKE, GROUP}:
            reason += " With --apart, it takes none from a like product or its group."
        if _may_be_a_warehouse(job, part):
            reason += f" {_WAREHOUSE.format(part[1])}"
        stocked = has_stock(changes)
        if LIKE in changes and job.learns and not (job.last or changes.get("plan.discontinued")):
            reason += f" Nor has '{changes[LIKE]}', which it is to be like."
            results[part] = {"held": f"{reason} Give a product that has sales under Like."}
        elif not table.is_export and not (job.last and changes.keys() & {LIKE, GROUP}):
            results[part] = {"failure": reason}
        elif guesses or not (stocked or changes.get("plan.discontinued") or job.last):
            results[part] = {"held": reason + _remedy(job, changes, unsold) * (not guesses)}
        else:
            left_out.append(label_of(*part))
    fate = "are left out" if job.last else "need no order"
    notes = [
        f"{len(left_out):,} row(s) of the product table have no sales and {fate}, such as "
        f"{', '.join(left_out[:3])}."
    ]
    idle = sorted({at or "" for p, at in table.rows if _may_be_a_warehouse(job, (p, at))})
    notes += map(_WAREHOUSE.format, idle[:1])
    return results, notes * bool(left_out)


def _remedy(job: Job, row: Mapping[str, Any], unsold: int) -> str:
    if job.settings.apart and LIKE in row:
        return " Leave out --apart, or order it by hand."
    why = ""
    if GROUP in row and unsold:
        why = f" {unsold:,} products have none, too many to take for new by their group alone."
    elif GROUP in row and job.learns:
        why = f" Its group, '{row[GROUP]}', gives it none."
    return (
        f"{why} If it is new here, give the code that it will sell like under Like. If not, mark "
        "it discontinued."
    )


def _may_be_a_warehouse(job: Job, part: Part) -> bool:
    shops = getattr(job.sales, "locations", ())
    return job.warehouse is None and bool(shops) and part[1] not in (None, *shops)


def _loosely(part: Part) -> tuple[str, ...]:
    return tuple(loosely(code) for code in part if code)
