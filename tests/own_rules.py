"""Small rules for one store, as a user would write them."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxomni as jo

STORE = np.array([1.0, 0, 0])


def store(periods=2, mean=20, std=5, fixed=None, support=None, **parts):
    """No lead time, holding at 1 and backlog at 9."""
    demand = jo.Demand({"store": mean}, std, support=support or jo.Support())
    return jo.Problem(periods, jo.LeadTimes(0), jo.Costs(0, 1, 9, fixed=fixed), demand, **parts)


class UpTo(jo.AbstractRule):
    level: jax.Array

    def amount(self, gap):
        return gap

    def orders(self, problem, seen):
        return STORE * self.amount(self.level - seen.stock[0])

    def services(self, problem, seen):
        return jnp.zeros(2)


class Whole(UpTo):
    def amount(self, gap):
        return jnp.round(gap)


class SaysItJumps(Whole):
    jumps = True


class Packs(UpTo):
    def amount(self, gap):
        return 12 * jnp.ceil(gap / 12)


class Threshold(UpTo):
    least: jax.Array

    def amount(self, gap):
        return jnp.where(gap >= self.least, gap, 0)
