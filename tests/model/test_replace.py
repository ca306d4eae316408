import pickle

import equinox as eqx
import jax
import pytest

import jaxomni as jo

COSTS = jo.Costs(order=1, holding=0.1, backlog=2, oshds=0.3, delay=1.5)
ONE, THREE = (
    jo.Demand(mean, 5, alpha=0.3, support=jo.Support(-10, 10))
    for mean in ({"store": 50}, {"store": 50, "pickup": 20, "online": 30})
)
COPIES = [
    lambda p: p,
    lambda p: jax.tree.map(lambda x: x, p),
    lambda p: pickle.loads(pickle.dumps(p)),
]


def test_replace_gives_what_building_afresh_gives():
    small = jo.Problem(4, jo.LeadTimes(1), COSTS, ONE)
    assert eqx.tree_equal(small.replace(demand=THREE), jo.Problem(4, jo.LeadTimes(1), COSTS, THREE))
    longer = small.replace(periods=6).replace(lead_times=jo.LeadTimes(2))
    assert eqx.tree_equal(longer, jo.Problem(6, jo.LeadTimes(2), COSTS, ONE))
    with pytest.raises(jo.InputError, match="Did you mean 'costs'"):
        small.replace(cost=COSTS)


@pytest.mark.parametrize("copied", COPIES)
def test_nothing_new_is_free(copied):
    neither = jo.Services(False, False)
    off = copied(jo.Problem(4, jo.LeadTimes(1), jo.Costs(1, 0.1, 2), THREE, services=neither))
    with pytest.raises(jo.InputError, match=r"costs\.oshds is missing"):
        off.replace(services=jo.Services(True, False))
    assert off.replace(lead_times=jo.LeadTimes(2)).initial.on_order.shape == (2, 3)
    small = copied(jo.Problem(4, jo.LeadTimes(1), jo.Costs(1, {"store": 0.1}, 2, 1, 2), ONE))
    with pytest.raises(jo.InputError, match=r"costs\.holding\.pickup is missing"):
        small.replace(demand=THREE)


def test_a_later_change_to_an_argument_does_not_reach_the_problem():
    prices = [1.0] * 4
    problem = jo.Problem(4, jo.LeadTimes(1), jo.Costs(prices, 0.1, 2), ONE)
    prices[0] = 9.0
    assert problem.replace().costs.order[0] == 1


def test_arguments_of_the_wrong_type():
    problem = jo.Problem(4, jo.LeadTimes(1), COSTS, ONE, jo.Capacity(order=None))
    for change in ({"costs": None}, {"capacity": 300}, {"lead_times": 1}, {"services": {"a": 1}}):
        with pytest.raises(jo.InputError, match=r"give a jaxomni\."):
            problem.replace(**change)
    with pytest.raises(jo.InputError, match="load_problem"):
        jo.solve("shop.toml")
