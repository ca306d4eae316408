"""A rule of your own, from scratch: python training/own_rule.py PROBLEM [STEPS]"""

import sys

import jax
import jax.numpy as jnp

import jaxomni as jo


class Smoothed(jo.AbstractRule):
    """Close only part of the gap each period, which spares a tight supplier."""

    safety: jax.Array
    speed: jax.Array
    rescue: jax.Array

    def orders(self, problem, seen):
        gap = seen.forecast[:-1].sum(0) + self.safety - seen.stock - seen.pipeline.sum(0)
        return seen.forecast[-1] + self.speed * gap

    def services(self, problem, seen):
        return self.rescue * jnp.maximum(-seen.stock[::2], 0)


def main(path, steps=2000):
    problem = jo.load_problem(path)
    result = jo.train(problem, Smoothed(jnp.zeros(3), jnp.ones(3), jnp.zeros(2)), steps=int(steps))
    print(f"cost {result.choosing[0]:,.1f} -> {result.mean:,.1f} ± {result.standard_error:.1f}")
    print(f"safety {result.rule.safety}, speed {result.rule.speed}, rescue {result.rule.rescue}")
    return result


if __name__ == "__main__":
    main(*sys.argv[1:])
