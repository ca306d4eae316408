"""How much of a gap is the relaxed gates: python -m experiments.relaxed_gates

Deciding by the lower bound's own planes is a rule of the relaxed problem. The relaxed optimum lies
between the bound and that rule's mean, and whatever lies above it is the gates', or the training's.
"""

import jax
import numpy as np

import jaxomni as jo
from experiments.instances import peak
from jaxomni.bounds.sddp.passes import Passes
from jaxomni.bounds.sddp.stages import chain_of
from jaxomni.distributions.laws import make_law

if __name__ == "__main__":
    problem = peak()
    chain = chain_of(problem, make_law(problem, "default"))
    search = Passes(chain, 0)
    for _ in range(2000):
        search.run()
    trained = jo.train(problem, "neural")
    factors = np.asarray(jo.sample_factors(problem, jax.random.key(0), 4000), float)
    noises = np.pad(factors.reshape(len(factors), -1, 3), ((0, 0), (0, 0), (0, 3))) / chain.quantity
    relaxed = np.array([search.forward(list(path))[1] for path in noises])
    # On common paths, and less what is linear in the factors.
    saved = np.asarray(jo.path_costs(problem, trained.rule, factors)) - relaxed
    saved -= factors @ np.linalg.lstsq(factors, saved - saved.mean())[0]
    print(f"lower bound {search.bound:,.0f}; trained neural rule {trained.mean:,.0f}")
    print(
        f"relaxed rule {trained.mean - saved.mean():,.0f} ± {saved.std() / len(saved) ** 0.5:.0f}"
    )
