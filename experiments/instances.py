"""The paper's instance, with the values that its Table IX leaves out, and a harder relative."""

import numpy as np

import jaxomni as jo


def paper(horizon, alpha=0.3, half_width=4.0):
    """The paper's T is `horizon`, so there are T - 1 periods. Factors are uniform."""
    return _instance(horizon - 1, 0, alpha, half_width, jo.LeadTimes(1, 0, 2), (400, 200, 200), 0)


def peak(alpha=0.15):
    """Wide errors, longer lead times, and a supplier that often runs full."""
    return _instance(19, 3, alpha, 30.0, jo.LeadTimes(2, 1, 2), (260,), 14)


def star(stores, periods=49, alpha=0.1, correlation=0.0, price=10, services=("oshds", "ship")):
    """A depot that supplies stores and a web shop, which sells as much as two of them. The depot
    can rescue a store's customers (OSHDS), and the stores the web shop's (ship-from-store).
    """
    names = [f"store-{k + 1}" for k in range(stores)]
    mean = {"web": 60} | dict.fromkeys(names, 30)
    points = {"depot": jo.Point(0.3, stock=10 * stores), "web": jo.Point(0.5, backlog=12)}
    points |= dict.fromkeys(names, jo.Point(1, backlog=9, stock=10))
    lanes = {"buy": jo.Lane("depot", lead_time=2, cost=price, under_way=sum(mean.values()))}
    lanes["pick"] = jo.Lane("web", source="depot")
    lanes |= {f"to-{x}": jo.Lane(x, source="depot", lead_time=1, under_way=30) for x in names}
    if "oshds" in services:
        lanes |= {f"oshds-{x}": jo.Lane(x, source="depot", cost=3, rescue=True) for x in names}
    if "ship" in services:
        lanes |= {
            f"ship-{x}": jo.Lane("web", source=x, cost=2, rescue=True, priority=1) for x in names
        }
    demand = jo.Demand(mean, 8 / 3**0.5, alpha, correlation, support=jo.Support(-8, 8))
    return jo.Network(periods, points, lanes, demand)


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
