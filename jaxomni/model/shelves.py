"""Order days, packs and shelf life."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import numpy as np

from jaxomni.model.arrays import Numbers, by_channel, is_traced, namespace, shaped
from jaxomni.model.channels import CHANNELS
from jaxomni.model.lots import Lots
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError, require_choice, require_whole

ISSUES = ("oldest", "newest")


class Ordering(eqx.Module):
    """When the supplier takes orders, and in what sizes. Each is None where it does not apply.

    `open` has a flag for each period. By channel, an order is a multiple of `pack`, and is 0 or at
    least `minimum`; a 0 in either sets no term.
    """

    open: Numbers = None  # (H,) of 0 and 1
    pack: Numbers = None  # (3,)
    minimum: Numbers = None  # (3,)

    def _complete(self, periods: int, channels: tuple[str, ...]) -> "Ordering":
        def sizes(name: str) -> Numbers:
            given = getattr(self, name)
            table = by_channel(0 if given is None else given, None, f"ordering.{name}", channels, 0)
            return table if is_traced(table) or np.any(table) else None

        return Ordering(self._checked_flags(periods), sizes("pack"), sizes("minimum"))

    def _checked_flags(self, periods: int) -> Numbers:
        if self.open is None:
            return None
        flags = shaped(self.open, (periods,), "ordering.open", f"{periods}, one for each period")
        if not is_traced(flags) and not np.isin(flags, (0, 1)).all():
            raise InputError(f"ordering.open is {self.open}: give true or false for each period.")
        if not is_traced(flags) and not flags.any():
            raise InputError(
                "ordering.open has no open day, so nothing could be ordered. Open at least one."
            )
        return flags

    @property
    def _has_lots(self) -> bool:
        return self.pack is not None or self.minimum is not None

    def _lots(self, channel: int) -> Lots:
        pack, least = (0.0 if x is None else x[channel] for x in (self.pack, self.minimum))
        return Lots.of(pack, least)

    def _flags(self, periods: int) -> Any:
        return np.ones(periods, bool) if self.open is None else self.open > 0.5

    def _waits(self, periods: int) -> Any:
        """(H,): periods from each until the next order day after it, or until the horizon ends."""
        xp, t = namespace(self), np.arange(periods)
        following = xp.append(xp.where(self._flags(periods), t, periods)[1:], periods)
        return xp.minimum.accumulate(following[::-1])[::-1] - t


@dataclass(frozen=True)
class Shelf:
    """A unit can be sold in the period in which it arrives and the next `life` - 1.

    With no life it keeps for ever. `issue`, one word or a table by channel, says whether the
    "oldest" or the "newest" is sold first.
    """

    life: int | None = None
    issue: Any = "oldest"

    def _complete(self, periods: int, has_ages: bool) -> "Shelf":
        issue = (
            dict(zip(CHANNELS, self.issue, strict=False))
            if type(self.issue) is tuple
            else self.issue
        )
        named = issue if isinstance(issue, Mapping) else dict.fromkeys(CHANNELS, issue)
        for name, word in named.items():
            require_choice("channel in shelf.issue", name, CHANNELS)
            require_choice("shelf.issue", word, ISSUES)
        if self.life is None and has_ages:
            raise InputError("initial.ages needs shelf.life: give that, or give initial.stock.")
        if self.life is None:
            return Shelf()
        outlasts = isinstance(self.life, int | np.integer) and self.life > periods and not has_ages
        remedy = "Leave it out for goods that keep, or use longer periods."
        require_whole("shelf.life", self.life, 1, self.life if outlasts else limits.LIFE, remedy)
        return Shelf(int(self.life), tuple(named.get(name, "oldest") for name in CHANNELS))
