"""A year of days, beyond the exact solver: python training/long_horizon.py [PERIODS] [STEPS]"""

import sys

import numpy as np

import jaxomni as jo


def weekly_shop(periods):
    mean = np.resize([60, 60, 65, 70, 90, 110, 45], periods)[:, None] * [1.0, 0.6, 0.9]
    return jo.Problem(
        periods,
        jo.LeadTimes(order=2, max_delay=2),
        jo.Costs(order=10, holding=0.3, backlog=6, oshds=2, delay=12, salvage=10),
        jo.Demand(mean, std=8, alpha=0.02, support=jo.Support(-20, 25)),
        jo.Capacity(order=260),
        jo.Initial(on_order=mean[:2] + 10),
    )


def main(periods=365, steps=500):
    problem = weekly_shop(int(periods))
    # Base-stock and neural rules take time in proportion to the horizon; affine ones, its square.
    result = jo.train(problem, jo.normal_safety_stock(problem), steps=int(steps), paths=8192)
    print(f"textbook {result.choosing[0]:,.0f}, trained {result.mean:,.0f}")
    return result


if __name__ == "__main__":
    main(*sys.argv[1:])
