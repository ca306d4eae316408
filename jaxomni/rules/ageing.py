"""How stock grows old. The simulator applies this, and rules use it to look ahead.

A channel's ages are running totals from the oldest: entry k is the stock that has at most k more
periods after this one, so the last is all of it.
"""

from collections.abc import Sequence

from jaxtyping import Array

from jaxomni.model.cuts import least, positive


def aged(
    totals: Sequence[Array], arrival: Array, position: Array, issue: str
) -> tuple[tuple[Array, ...], Array]:
    """The next period's totals, and the waste, when this period's sales have left `position`."""
    held = positive(position)
    if issue == "oldest":
        sold = positive(totals[-1] + arrival - held)
        left = [positive(total - sold) for total in totals[:-1]]
    else:
        left = [least(total, held) for total in totals[:-1]]
    waste, *kept = *left, held
    return tuple(total - waste for total in (*kept, held)), waste
