"""What is said about a job's inputs, beside its orders."""

from jaxomni.catalogue.job import Job
from jaxomni.catalogue.newcomers import LIKE
from jaxomni.catalogue.stock import UNUSED
from jaxomni.files.stock.labels import Part, loosely
from jaxomni.forecasting.history import label_of
from jaxomni.planning.overrides import has_a_count
from jaxomni.planning.stock import without_a_figure
from jaxomni.runtime.errors import distinct

NO_STOCK = "No stock is given"
_NAMED = 5


def notes_on(job: Job, planned: list[Part]) -> tuple[str, ...]:
    """How the product table and the open orders were read."""
    bare = sum(map(job.stocks.has_a_bare_total, planned))
    evenly = (
        f"For {bare:,} product(s), what is on order has no due date, and is taken to arrive "
        "evenly over the lead time. --open-orders gives dates."
    )
    return (*job.stocks.table.notes, *job.open_orders.notes, *[evenly] * bool(bare))


def headlines_of(job: Job, planned: list[Part]) -> tuple[str, ...]:
    """What to know before any order is read: its date, and the stock that it starts from."""
    own = [
        f"{job.warehouse} has sales, which are taken as those to its own customers. If they "
        "are goods sent to the shops, remove them from the history."
    ] * (job.warehouse in getattr(job.sales, "locations", ()))
    if job.last is not None:
        return tuple(own)
    said = [*job.today.headlines, *own]
    said += [UNUSED] * job.stocks.unused
    if new := [part for part in planned if part in job.newcomers]:
        said.append(f"New, and ordered on another product's sales: {_listed(new)}.")
    if unlike := _with_an_unknown_like(job, planned):
        said.append(
            "The like has no sales, so any season comes from the group or the whole catalogue: "
            f"{_listed(unlike)}. Check its code."
        )
    if strays := [part for part in job.open_orders.due if not job.stocks.is_sold(part)]:
        said.append(f"Open orders for what has no sales are not counted: {_listed(strays)}.")
    channels, lacking = job.sales.channels, dict[tuple[str, ...], list[Part]]()
    for part in planned:
        if names := without_a_figure(job.settings_for(part), channels):
            lacking.setdefault(tuple(names), []).append(part)
    for some, parts in lacking.items():
        where = f" for {' or '.join(some)}" * (some != channels)
        which = f" That is so for {_listed(parts)}." * (len(parts) < len(planned))
        said.append(f"{NO_STOCK}{where}, so it is taken as zero.{which}")
    buyers = distinct(map(job.buyer_of, planned)) if job.warehouse else ()
    if unlisted := [x for x in buyers if not has_a_count(job.stocks.changes(x))]:
        said.append(f"{NO_STOCK} for {_listed(unlisted)}, so it is taken as zero.")
    return tuple(said)


def _with_an_unknown_like(job: Job, planned: list[Part]) -> list[Part]:
    if not job.learns:
        return []
    known = {"", *map(loosely, getattr(job.sales, "products", ()))}
    return [x for x in planned if loosely(job.stocks.table.changes(*x).get(LIKE, "")) not in known]


def _listed(parts: list[Part]) -> str:
    more = f" and {len(parts) - _NAMED:,} more" * (len(parts) > _NAMED)
    return ", ".join(label_of(*part) for part in parts[:_NAMED]) + more
