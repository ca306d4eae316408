"""Tables of text, which the terminal and the HTML page both show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from jaxomni.sampling.estimate import Estimate


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    prose: bool = False  # its cells are sentences, to be set flush left
    sortable: bool = False
    wide: bool = False  # it takes the whole width of the page
    text_columns: Sequence[int] = ()  # beside the first, those to be set flush left
    details: Sequence[dict] = ()  # by row, what the page shows when it is opened


def number(value: float | None) -> str:
    """Enough digits to compare costs and quantities of any size."""
    if value is None or not math.isfinite(value):
        return "n/a"
    if value == 0 or abs(value) >= 1:
        return f"{value + 0:,.{1 if abs(value) >= 100 else 2}f}"
    return f"{value:.3g}"


def units(value: float) -> str:
    return f"{value:,.0f}" if value == round(value) else number(value)


def money(value: float | None) -> str:
    return "" if value is None else f"{value + 0:,.2f}"


def percent(share: float | None, digits: int = 1) -> str:
    return "n/a" if share is None or not math.isfinite(share) else f"{share + 0:.{digits}%}"


def interval(estimate: Estimate) -> str:
    low, high = estimate.interval
    return f"{number(low)} to {number(high)}" if math.isfinite(low) else "n/a"


def more_of(count: int, most: int) -> str:
    return f"The first {most:,} of {count:,}; --out and --json give all." * (count > most)
