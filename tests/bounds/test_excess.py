import numpy as np
import pytest

import jaxomni as jo


def test_excess_refuses_other_paths_and_another_problem():
    problem = jo.Problem(3, jo.LeadTimes(0), jo.Costs(1, 0.1, 2), jo.Demand({"store": 50}, 5))
    dearer, rule = problem.replace(costs=jo.Costs(2, 0.1, 2)), jo.fixed_plan(problem)
    these, those = np.random.default_rng(0).normal(0, 5, (2, 64, 9))
    run = jo.simulate(problem, rule, factors=these, details=False)
    best = jo.hindsight(problem, factors=these)
    assert best.excess(run).mean == pytest.approx(run.mean - best.mean)
    with pytest.raises(jo.InputError, match="paths differ"):
        jo.hindsight(problem, factors=those).excess(run)
    with pytest.raises(jo.InputError, match="another problem"):
        jo.hindsight(dearer, factors=these).excess(run)
    with pytest.raises(jo.InputError, match="another problem"):
        jo.hindsight(dearer, paths=64).excess(jo.simulate(problem, rule, paths=64, details=False))
