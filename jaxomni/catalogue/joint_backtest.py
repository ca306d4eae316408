"""A backtest of products that share a budget or a supplier's terms, a period at a time."""

import pickle
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from jaxomni.catalogue.engines import Engine
from jaxomni.catalogue.tasks import ProductTask, Round, Task
from jaxomni.engine.monte_carlo import Progress
from jaxomni.planning.backtest_result import METHODS
from jaxomni.planning.joint_orders import Wish, choose_together
from jaxomni.planning.suppliers import Supplier

# By method: the orders by channel, and the product's share of its supplier's fee.
Chosen = dict[str, tuple[np.ndarray, float]]


def backtest_together(
    tasks: Mapping[str, Task | ProductTask],
    supplier_of: Mapping[str, str],
    terms: Mapping[str, Supplier],
    budget: float | None,
    engine: Engine,
    timeout: float,
    progress: Progress,
) -> dict[str, dict]:
    """Workers plan a period for each product, and its orders are chosen here, for every method
    alike. A product that fails drops out, and the rest go on.
    """
    results, last = dict[str, dict](), next(iter(tasks.values())).last or 0
    rounds = {key: Round(task, None, task.minimum_value or 0.0) for key, task in tasks.items()}

    def payloads(now: dict[str, Round]) -> Iterator[tuple[str, bytes]]:
        return ((key, pickle.dumps(one)) for key, one in now.items())

    for period in range(last + 1):
        answers = dict(engine(payloads(rounds), timeout))
        planned = {key: answer for key, answer in answers.items() if "stepper" in answer}
        results |= {key: answer for key, answer in answers.items() if key not in planned}
        chosen: dict[str, Chosen] = defaultdict(dict)
        for method in METHODS:
            wishes = {
                key: Wish(supplier_of[key], answer["unit_cost"], answer["curves"][method])
                for key, answer in planned.items()
            }
            for key, share in _orders_and_fees(wishes, terms, budget).items():
                chosen[key][method] = share
        rounds = {
            key: Round(answer["stepper"], chosen[key], rounds[key].minimum_value)
            for key, answer in planned.items()
        }
        progress(period, last)
    return results


def _orders_and_fees(
    wishes: dict[str, Wish], terms: Mapping[str, Supplier], budget: float | None
) -> dict[str, tuple[np.ndarray, float]]:
    """A fee is shared by units."""
    orders = choose_together(wishes, terms, budget).orders
    totals: dict[str, float] = defaultdict(float)
    for key, units in sorted(orders.items()):
        totals[wishes[key].supplier] += units.sum()
    found = {}
    for key, wish in wishes.items():
        share = orders[key].sum() / (totals[wish.supplier] or 1)
        found[key] = wish.by_channel(orders[key]), share * terms.get(wish.supplier, Supplier()).fee
    return found
