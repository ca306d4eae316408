"""Rows of the product table that have no sales in the history."""

from collections import defaultdict

from jaxomni.catalogue.job import Job
from jaxomni.catalogue.newcomers import GROUP, LIKE, has_stock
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
    for part in (part for part in table.rows if not job.stocks.is_sold(part)):
        changes, guesses = table.changes(*part), " or ".join(alike[_loosely(part)][:3])
        reason = "It has no sales in the history." + f" Did you mean {guesses}?" * bool(guesses)
        if job.settings.apart and changes.keys() & {LIKE, GROUP}:
            reason += " With --apart, it takes none from a like product or its group."
        if _may_be_a_warehouse(job, part):
            reason += f" {_WAREHOUSE.format(part[1])}"
        stocked = has_stock(changes)
        if LIKE in changes and job.learns and not (job.last or changes.get("plan.discontinued")):
            results[part] = {"held": f"{reason} Nor has '{changes[LIKE]}', which it is to be like."}
        elif not table.is_export and not (job.last and changes.keys() & {LIKE, GROUP}):
            results[part] = {"failure": reason}
        elif guesses or not (stocked or changes.get("plan.discontinued") or job.last):
            remedy = " If it is new here, give the code that it will sell like under Like."
            remedy += " If not, mark it discontinued."
            results[part] = {"held": reason + remedy * (not guesses)}
        else:
            left_out.append(label_of(*part))
    notes = [
        f"{len(left_out):,} row(s) of the product table have no sales and need no order, such as "
        f"{', '.join(left_out[:3])}."
    ]
    idle = sorted({at or "" for p, at in table.rows if _may_be_a_warehouse(job, (p, at))})
    notes += map(_WAREHOUSE.format, idle[:1])
    return results, notes * bool(left_out)


def _may_be_a_warehouse(job: Job, part: Part) -> bool:
    shops = getattr(job.sales, "locations", ())
    return job.warehouse is None and bool(shops) and part[1] not in (None, *shops)


def _loosely(part: Part) -> tuple[str, ...]:
    return tuple(loosely(code) for code in part if code)
