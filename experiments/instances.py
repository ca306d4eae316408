"""The paper's instance, with the values that its Table IX leaves out, and a harder relative."""

import numpy as np

import jaxomni as jo


def paper(horizon, alpha=0.3, half_width=4.0):
    """The paper's T is `horizon`, so there are T - 1 periods. Factors are uniform."""
    return _instance(horizon - 1, 0, alpha, half_width, jo.LeadTimes(1, 0, 2), (400, 200, 200), 0)


def peak(alpha=0.15):
    """Wide errors, longer lead times, and a supplier that often runs full."""
    return _instance(19, 3, alpha, 30.0, jo.LeadTimes(2, 1, 2), (260,), 14)


def _instance(periods, seed, alpha, half_width, lead_times, capacity, salvage):
    rng = np.random.default_rng(seed)

    def drawn(low, width=1):
        return np.round(low + width * rng.random(periods), 2)

    mean = np.stack([drawn(50, 50), drawn(45, 50), drawn(40, 50)], axis=1)
    order, oshds, delay = drawn(15), drawn(3), drawn(18)
    holding = np.stack([drawn(1), drawn(0.9), drawn(0.8)], axis=1)
    backlog = np.stack([drawn(20), drawn(20), drawn(20)], axis=1)
    support = jo.Support(-half_width, half_width)
    return jo.Problem(
        periods,
        lead_times,
        jo.Costs(order, holding, backlog, oshds, delay, salvage),
        jo.Demand(mean, std=half_width / np.sqrt(3), alpha=alpha, support=support),
        jo.Capacity(*capacity),
        jo.Initial(on_order=mean[: lead_times.order] + half_width),
    )
