import numpy as np
import pytest
from problems import edited, random_document, random_problem

import jaxomni as jo


def test_moved_demand_keeps_its_factors():
    problem = random_problem(0)
    moved = jo.move_demand(problem, "pickup", {"store": 0.5, "online": 0.3})
    z = np.random.default_rng(0).normal(size=(15, 4)) * 5
    before, after = (np.asarray(p.demand.realise(z)) for p in (problem, moved))
    np.testing.assert_allclose(after, before + before[:, 1:2] * [[0.5], [-1], [0.3]], atol=1e-4)
    assert moved.channels == ("store", "online")
    np.testing.assert_allclose(moved.demand.covariance[3:6, 3:6].diagonal(), problem.demand.std**2)
    assert moved.initial.on_order.sum() == pytest.approx(problem.initial.on_order @ [1, 0.8, 1])


def test_removing_a_channel_is_the_problem_without_it():
    tables = edited(
        random_document(0), demand__alpha=0.2, demand__impulse=None, demand__correlation=None
    )
    removed = jo.remove_demand(jo.load_problem(tables), "online")
    assert removed.services == jo.Services(False, False)
    gone = dict.fromkeys(
        ["demand__mean__online", "initial__stock__online", "initial__on_order__online"]
    )
    without = jo.load_problem(edited(tables, **gone))
    assert jo.solve(removed).bound == pytest.approx(jo.solve(without).bound, rel=1e-6)


@pytest.mark.parametrize("shares", [{"store": 0.7, "online": 0.7}, {"store": -1}, {"pickup": 1}])
def test_bad_shares(shares):
    with pytest.raises(jo.InputError, match="shares"):
        jo.move_demand(random_problem(0), "pickup", shares)
