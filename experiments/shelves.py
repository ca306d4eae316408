"""Long-run costs on published lost-sales problems: python -m experiments.shelves

A rule is trained on a long horizon, and its mean cost is taken over the periods away from the ends.
"""

import jax
import numpy as np

import jaxomni as jo

PERIODS, SETTLED = 80, slice(20, 60)
# Lead time, lost cost, fixed cost, the kinds to train, and the published optimum.
PROBLEMS = {
    "Zipkin (2008), lost cost 4": (4, 4, 0, ("base-stock", "neural"), 4.73),
    "Zipkin (2008), lost cost 19": (4, 19, 0, ("base-stock", "neural"), 8.89),
    "Bijvank, Bhulai and Huh (2015)": (2, 14, 5, ("reorder-point",), 11.46),
}


def long_run(lead, lost, fixed, kind):
    costs = jo.Costs(order=0, holding=1, lost=lost, fixed=fixed)
    demand = jo.Demand({"store": 5}, 5**0.5)
    problem = jo.Problem(PERIODS, jo.LeadTimes(lead), costs, demand, initial=jo.Initial(on_order=5))
    rule = jo.train(problem, kind, objective=jo.Objective(distributions=["count"])).rule
    paths = jo.sample_factors(problem, jax.random.key(1), 2**16, "count")
    each = np.asarray(jo.trajectories(problem, rule, paths).cost)[:, SETTLED].mean(1)
    return each.mean(), each.std() / len(each) ** 0.5


if __name__ == "__main__":
    for name, (*numbers, kinds, optimum) in PROBLEMS.items():
        for kind in kinds:
            mean, error = long_run(*numbers, kind)
            print(f"{name}: optimum {optimum}, {kind} {mean:.3f} ± {error:.3f}", flush=True)
