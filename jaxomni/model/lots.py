"""The sizes that an order may have: 0, or whole packs from a minimum up."""

from typing import NamedTuple

from jaxomni.model.arrays import Numbers, namespace

# Of a pack or a minimum: what float32 may be short of a whole one.
ROUNDING = 1e-4


class Lots(NamedTuple):
    """For one channel. The methods take NumPy's arrays or JAX's."""

    pack: Numbers  # 0 if any size will do
    smallest: Numbers  # the minimum in whole packs, and at least one pack

    @staticmethod
    def of(pack: Numbers, minimum: Numbers) -> "Lots":
        xp = namespace((pack, minimum))
        packs = xp.maximum(xp.ceil(minimum / xp.where(pack > 0, pack, 1) - ROUNDING), 1)
        return Lots(pack, xp.where(pack > 0, pack * packs, minimum))

    def below(self, units: Numbers) -> Numbers:
        """The largest order within so many units."""
        xp, whole = namespace((self, units)), self._whole(units, ROUNDING)
        enough = xp.maximum(whole, self.smallest)
        return xp.where(whole < self.smallest * (1 - ROUNDING), 0, enough)

    def nearest(self, units: Numbers) -> Numbers:
        """A tie goes up."""
        xp = namespace((self, units))
        enough = xp.maximum(self._whole(units, 0.5), self.smallest)
        return xp.where(units < self.smallest / 2, 0, enough)

    def after(self, order: Numbers) -> Numbers:
        """The next size up, or the same where any size will do."""
        return namespace((self, order)).maximum(order + self.pack, self.smallest)

    def _whole(self, units: Numbers, lift: float) -> Numbers:
        xp, packed = namespace((self, units)), self.pack > 0
        return xp.where(
            packed, self.pack * xp.floor(units / xp.where(packed, self.pack, 1) + lift), units
        )
