"""A recurrent rule that learns demand from its own sales: python training/censored_sales.py [STEPS]

Each path has a rate of demand that no rule is told, and customers who find the shelf empty leave
unseen. The rules read only their stock, their open orders and `seen.sales`.
"""

import sys

import equinox as eqx
import jax
import jax.numpy as jnp

import jaxomni as jo

PERIODS, USUAL = 40, 10.0
PROBLEM = jo.Problem(
    PERIODS, jo.LeadTimes(1), jo.Costs(order=0, holding=1, lost=9), jo.Demand({"store": USUAL}, 5)
)


def demands(rng, paths):
    return rng.poisson(rng.uniform(2, 18, (paths, 1)), (paths, PERIODS))


class UpTo(jo.AbstractRule):
    """One level for every path."""

    level: jax.Array

    def target(self, seen):
        return self.level

    def orders(self, problem, seen):
        return jnp.array([1.0, 0, 0]) * (self.target(seen) - seen.stock[0] - seen.pipeline[0, 0])

    def services(self, problem, seen):
        return jnp.zeros(2)


class Smoothing(UpTo):
    """Takes sales for demand."""

    gain: jax.Array
    cover: jax.Array

    def initial_memory(self, problem):
        return USUAL

    def remember(self, problem, seen):
        return seen.memory + jax.nn.sigmoid(self.gain) * (seen.sales[0] - seen.memory)

    def target(self, seen):
        return self.level + self.cover * seen.memory


class Recurrent(UpTo):
    """Also sees what is left, and so whether it sold out."""

    cell: eqx.nn.GRUCell
    output: jax.Array

    def initial_memory(self, problem):
        return jnp.zeros(len(self.output))

    def remember(self, problem, seen):
        return self.cell(jnp.array([seen.sales[0], seen.stock[0]]) / USUAL - 1, seen.memory)

    def target(self, seen):
        return self.level + USUAL * self.output @ seen.memory


def main(steps=2000):
    level, key = jnp.array(2.5 * USUAL), jax.random.key(0)
    starts = {
        "one level": UpTo(level),
        "smoothing": Smoothing(level / 5, jnp.array(-1.0), jnp.array(2.0)),
        "recurrent": Recurrent(level, eqx.nn.GRUCell(2, 8, key=key), jnp.full(8, 0.1)),
    }
    found = {}
    for name, start in starts.items():
        found[name] = result = jo.train(PROBLEM, start, demands=demands, steps=int(steps))
        print(f"{name}: {result.mean_per_period:.2f} ± {result.standard_error / PERIODS:.2f}")
    return found


if __name__ == "__main__":
    main(*sys.argv[1:])
